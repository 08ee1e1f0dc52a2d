using System.Diagnostics.Metrics;

namespace NfsObjectGateway.Monitoring;

/// <summary>Makes the gateway's metrics, each with all of its series present from the start.</summary>
internal sealed class Instruments : IDisposable
{
    public const string MeterName = "NfsObjectGateway";

    private const string Prefix = "nfsgw_";

    private readonly Meter meter = new(MeterName);

    public static KeyValuePair<string, object?> Label(string name, string value) => new(name, value);

    public void Gauge(string name, string help, Func<double> read) =>
        meter.CreateObservableGauge(Prefix + name, read, description: help);

    public void Gauge(string name, string help, Func<IEnumerable<Measurement<double>>> read) =>
        meter.CreateObservableGauge(Prefix + name, read, description: help);

    public void Counter(string name, string help, Func<double> read) =>
        meter.CreateObservableCounter(Prefix + name, read, description: help);

    public void Counter(string name, string help, Func<IEnumerable<Measurement<double>>> read) =>
        meter.CreateObservableCounter(Prefix + name, read, description: help);

    /// <summary>OpenTelemetry has no empty series, so each starts with one observation of zero.</summary>
    public Histogram<double> Histogram(
        string name, string help, double[] bounds, IEnumerable<KeyValuePair<string, object?>[]> series)
    {
        var histogram = meter.CreateHistogram<double>(
            Prefix + name, unit: null, help, tags: null, new() { HistogramBucketBoundaries = bounds });
        foreach (var labels in series)
        {
            histogram.Record(0, labels);
        }

        return histogram;
    }

    public void Dispose() => meter.Dispose();
}

/// <summary>The running totals of one operation.</summary>
internal sealed class Tally(params KeyValuePair<string, object?>[] labels)
{
    private long count;
    private long errors;
    private long ticks;

    public KeyValuePair<string, object?>[] Labels { get; } = labels;

    public long Count => Volatile.Read(ref count);

    public long Errors => Volatile.Read(ref errors);

    public double Seconds => TimeSpan.FromTicks(Volatile.Read(ref ticks)).TotalSeconds;

    public void Add(TimeSpan time, bool failed)
    {
        Interlocked.Increment(ref count);
        Interlocked.Add(ref ticks, time.Ticks);
        if (failed)
        {
            Interlocked.Increment(ref errors);
        }
    }

    public Measurement<double> Measure(double value) => new(value, Labels);
}

namespace NfsObjectGateway.Volumes.Model;

/// <summary>Nanoseconds since 1970, which span the years 1678 to 2262.</summary>
internal readonly record struct Timestamp(long Value)
{
    private const long Billion = 1_000_000_000;

    public long Seconds => (long)(((Int128)Value - Nanoseconds) / Billion);

    public uint Nanoseconds => (uint)(((Value % Billion) + Billion) % Billion);

    /// <summary>A time outside the range becomes the nearest one inside it, as on Linux file systems.</summary>
    public static Timestamp From(long seconds, uint nanoseconds) =>
        new(long.CreateSaturating(((Int128)seconds * Billion) + nanoseconds));

    public static Timestamp From(DateTimeOffset time) =>
        new(long.CreateSaturating((Int128)(time - DateTimeOffset.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick));

    public DateTimeOffset ToDateTime() => DateTimeOffset.UnixEpoch.AddTicks(Value / TimeSpan.NanosecondsPerTick);
}

using System.Globalization;
using System.Text;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Monitoring;

/// <summary>One line of <c>trace --json</c>. Users rely on these names.</summary>
internal sealed record TraceLine(
    DateTimeOffset Time, string Client, uint User, string Version, string Operation, string Status, double Seconds)
{
    public string? Path { get; init; }

    public string? NewPath { get; init; }

    public int Bytes { get; init; }

    public string? Reason { get; init; }

    /// <summary>How many calls after this one are missing, because they came faster than they could be shown.</summary>
    public long LeftOut { get; init; }

    public static TraceLine Of(TracedCall call, Dictionary<FileId, string> paths)
    {
        var (version, operation) = (call.Kind.Version, call.Kind.Operation);
        var status = Kinds.NameOf(call.Status);
        return new(call.Time, $"{call.Client}", call.User, version, operation, status, call.Latency.TotalSeconds)
        {
            Path = PathOf(call.Subject, paths),
            NewPath = PathOf(call.Destination, paths),
            Bytes = call.Bytes,
            Reason = call.Reason,
        };
    }

    /// <summary>All but its time, for people.</summary>
    public string Describe()
    {
        var text = new StringBuilder($"{Client} uid {User} v{Version} {Operation}");
        text.Append(Path is null ? "" : $" {Path}")
            .Append(NewPath is null ? "" : $" -> {NewPath}")
            .Append(Bytes == 0 ? "" : $" ({Quantities.RoughSize(Bytes)})")
            .Append(CultureInfo.InvariantCulture, $": {Status} in {Seconds * 1000:0.00} ms")
            .Append(Reason is null ? "" : $": {Reason}");
        return Logs.OneLine(text.ToString());
    }

    private static string? PathOf(TracedPlace? place, Dictionary<FileId, string> paths) => place switch
    {
        null => null,
        (null, var whole) => whole,
        ({ } file, null) => paths.Show(file),
        ({ } directory, var name) => $"{paths.Show(directory).TrimEnd('/')}/{name}",
    };
}

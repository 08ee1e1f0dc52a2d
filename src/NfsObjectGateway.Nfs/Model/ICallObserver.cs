using System.Net;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>Hears of calls on the threads that ran them, so it must be quick.</summary>
internal interface ICallObserver
{
    /// <summary>Hears of every NFSv3 call and every NFSv4 operation.</summary>
    void Completed(in CallSample sample);

    /// <summary>Hears of every NFSv3 call and every COMPOUND.</summary>
    void Served(in LoadSample sample);

    /// <summary>Whether <see cref="Trace"/> is wanted. Nothing is worked out for it otherwise.</summary>
    bool Traces(IPAddress client, bool isFailure);

    void Trace(TracedCall call);
}

/// <param name="Export">Null if the call reached none.</param>
/// <param name="File">The default if it reached none.</param>
internal readonly record struct LoadSample(
    IPAddress Client, string? Export, FileId File, bool IsFailure, int BytesRead, int BytesWritten);

/// <summary>A call, with all that helps to understand its outcome.</summary>
/// <param name="User">Whom it acted as, or claimed to be if it got no further.</param>
internal sealed record TracedCall(
    DateTimeOffset Time, IPAddress Client, uint User, CallKind Kind, NfsStatus Status, TimeSpan Latency)
{
    public TracedPlace? Subject { get; init; }

    /// <summary>The new name of a rename or a link.</summary>
    public TracedPlace? Destination { get; init; }

    public int Bytes { get; init; }

    /// <summary>Why it failed, or why ACCESS withheld a right.</summary>
    public string? Reason { get; init; }

    public bool IsFailure => Status != NfsStatus.Ok || Reason is not null;
}

/// <summary>A file, a name in a directory, or without a file a whole path.</summary>
internal readonly record struct TracedPlace(FileId? File, string? Name);

/// <param name="BytesRead">File data, without the protocol's own bytes. So is <paramref name="BytesWritten"/>.</param>
internal readonly record struct CallSample(
    CallKind Kind, NfsStatus Status, TimeSpan Latency, int BytesRead, int BytesWritten);

/// <summary>
/// An operation of a protocol version, such as <c>3</c> and <c>GETATTR</c>. There is one object for each.
/// </summary>
internal sealed class CallKind(string version, string operation)
{
    public string Version { get; } = version;

    public string Operation { get; } = operation;
}

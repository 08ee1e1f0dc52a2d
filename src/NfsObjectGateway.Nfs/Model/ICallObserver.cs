namespace NfsObjectGateway.Nfs.Model;

/// <summary>
/// Hears of every NFSv3 call and every NFSv4 operation, on the thread that ran it, so it must be quick.
/// </summary>
internal interface ICallObserver
{
    void Completed(in CallSample sample);
}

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

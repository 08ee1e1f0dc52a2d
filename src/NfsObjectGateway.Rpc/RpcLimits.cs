using NfsObjectGateway.Rpc.Buffers;

namespace NfsObjectGateway.Rpc;

internal sealed record RpcLimits
{
    /// <summary>The longest call that is served: 1 MiB of data and its headers.</summary>
    public const int RecordBytes = (1 << 20) + BufferPool.Headers;

    /// <summary>A longer call is read to its end and refused. One beyond this closes the connection.</summary>
    public const int RefusedRecordBytes = 16 << 20;

    /// <summary>Connections, together, of clients that no export admits. They are kept only to be refused.</summary>
    public const int StrangerConnections = 32;

    /// <summary>For the server's connections to clients, whose replies are all short.</summary>
    public static RpcLimits Dialed { get; } = new() { LongestRecord = 8 << 10 };

    public int LongestRecord { get; init; } = RefusedRecordBytes;

    public int Connections { get; init; } = 4096;

    public int ConnectionsPerClient { get; init; } = 1024;

    /// <summary>
    /// Memory for calls and replies. One client address gets half of it, and one connection a quarter.
    /// </summary>
    public long BytesInFlight { get; init; } = 64 << 20;

    /// <summary>The size of the duplicate-request cache.</summary>
    public int CachedReplies { get; init; } = 32 << 10;

    /// <summary>A client makes one for each of its Kerberos users.</summary>
    public int GssContexts { get; init; } = 8 << 10;

    public int GssContextsPerClient { get; init; } = 2 << 10;

    /// <summary>How long a client may take to finish a record that it began, or to take a reply.</summary>
    public TimeSpan RecordTime { get; init; } = TimeSpan.FromSeconds(60);
}

namespace NfsObjectGateway.Rpc;

/// <summary>A call that this side made got no results.</summary>
internal sealed class RpcException(string message, AcceptStatus? status = null) : IOException(message)
{
    /// <summary>Null if the call was denied or the connection closed.</summary>
    public AcceptStatus? Status { get; } = status;
}

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>Denies RPCSEC_GSS, and tells of it. A client that has used it before waits until it is back.</summary>
internal sealed class NoKerberos(Action<RpcCall> refused) : IAuthenticator
{
    public ValueTask<Dispatch> ServeAsync(RpcCall call, ProgramId program, RpcDispatcher dispatcher)
    {
        refused(call);
        return new(RpcDispatcher.Deny(call.Reply, AuthStatus.BadCredential));
    }
}

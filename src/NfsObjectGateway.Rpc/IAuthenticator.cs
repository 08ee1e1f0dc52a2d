namespace NfsObjectGateway.Rpc;

/// <summary>Serves the calls under RPCSEC_GSS, whose credentials and replies are its own to read and write.</summary>
internal interface IAuthenticator
{
    /// <summary>Goes on from the call's credential, and from the reply's message type.</summary>
    ValueTask<Dispatch> ServeAsync(RpcCall call, ProgramId program, RpcDispatcher dispatcher);
}

/// <summary>Why a credential is denied (RFC 5531, section 9).</summary>
internal enum AuthStatus : uint
{
    BadCredential = 1,
    BadVerifier = 3,
    GssCredentialProblem = 13,
    GssContextProblem = 14,
}

namespace NfsObjectGateway.Rpc;

/// <summary>One version of an RPC program. The dispatcher itself answers procedure 0.</summary>
internal interface IRpcProgram
{
    ProgramId Id { get; }

    /// <summary>Decodes the call's arguments and encodes its results. It runs on the connection's own thread.</summary>
    ValueTask<AcceptStatus> HandleAsync(RpcCall call);
}

internal readonly record struct ProgramId(uint Number, uint Version);

/// <summary>RFC 5531, section 9.</summary>
internal enum AcceptStatus : uint
{
    Success = 0,
    ProgramUnavailable = 1,
    ProgramMismatch = 2,
    ProcedureUnavailable = 3,
    GarbageArguments = 4,
    SystemError = 5,
}

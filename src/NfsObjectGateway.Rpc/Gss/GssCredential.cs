using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Gss;

internal enum GssProcedure : uint
{
    Data = 0,
    Init = 1,
    ContinueInit = 2,
    Destroy = 3,
}

/// <summary>The credential and the verifier of a call under RPCSEC_GSS, version 1 (RFC 2203, section 5).</summary>
/// <param name="SignedLength">How much of the call, from its start, the verifier signs.</param>
/// <param name="Signature">Null if the verifier is of another flavor.</param>
internal readonly record struct GssCredential(
    GssProcedure Procedure,
    uint Sequence,
    GssService Service,
    ReadOnlyMemory<byte> Handle,
    int SignedLength,
    ReadOnlyMemory<byte>? Signature)
{
    /// <summary>A client must make a new context before its numbers reach this.</summary>
    public const uint SequenceLimit = 0x8000_0000;

    private const uint Version = 1;

    /// <summary>Reads on from the credential's flavor, up to the arguments.</summary>
    /// <returns>Null if it makes no sense.</returns>
    public static GssCredential? Read(XdrReader call)
    {
        try
        {
            call.SkipWords(1);
            var end = call.ReadLength(RpcDispatcher.MostAuthBytes) + call.Position;
            var (version, procedure) = (call.ReadUInt32(), (GssProcedure)call.ReadUInt32());
            var (sequence, service, handle) = (call.ReadUInt32(), (GssService)call.ReadUInt32(), call.ReadOpaque());
            if (call.Position != end || version != Version || !Enum.IsDefined(procedure))
            {
                return null;
            }

            // While a context is being made, the service is not looked at.
            if (procedure is GssProcedure.Data or GssProcedure.Destroy && !Enum.IsDefined(service))
            {
                return null;
            }

            var isSigned = (AuthFlavor)call.ReadUInt32() == AuthFlavor.Gss;
            var verifier = call.ReadOpaque(RpcDispatcher.MostAuthBytes);
            return new(procedure, sequence, service, handle, end, isSigned ? verifier : default(ReadOnlyMemory<byte>?));
        }
        catch (XdrException)
        {
            return null;
        }
    }
}

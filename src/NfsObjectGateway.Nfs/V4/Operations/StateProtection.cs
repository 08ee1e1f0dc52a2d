using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>What is agreed under SP4_MACH_CRED (RFC 8881, section 18.35.3).</summary>
/// <remarks>It lets a machine give up the locks and opens of a user whose ticket has expired.</remarks>
/// <param name="Enforced">The operations that only the machine's principal may send.</param>
/// <param name="Allowed">Those that it may send in place of a user.</param>
internal readonly record struct StateProtection(AttributeSet Enforced, AttributeSet Allowed)
{
    public const uint None = 0;
    public const uint MachineCredential = 1;
    public const uint SecretVerifier = 2;

    /// <summary>BIND_CONN_TO_SESSION, EXCHANGE_ID, CREATE_SESSION, DESTROY_SESSION and DESTROY_CLIENTID.</summary>
    private static readonly AttributeSet Enforceable = Operations(41, 42, 43, 44, 57);

    /// <summary>CLOSE, DELEGRETURN, LOCKU, OPEN_DOWNGRADE, FREE_STATEID and TEST_STATEID.</summary>
    private static readonly AttributeSet Allowable = Operations(4, 8, 14, 21, 45, 55);

    /// <summary>Reads what a client asks for, and gives the part of it that is granted.</summary>
    public static StateProtection Agree(XdrReader arguments) =>
        new(AttributeSet.Read(arguments) & Enforceable, AttributeSet.Read(arguments) & Allowable);

    public static void Write(XdrWriter reply, StateProtection? agreed)
    {
        reply.WriteUInt32(agreed is null ? None : MachineCredential);
        agreed?.Enforced.Write(reply);
        agreed?.Allowed.Write(reply);
    }

    // A set of operations is a bitmap like one of attributes.
    private static AttributeSet Operations(params int[] numbers) =>
        AttributeSet.Of([.. numbers.Select(number => (Attr)number)]);
}

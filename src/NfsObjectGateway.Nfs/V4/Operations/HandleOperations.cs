using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The operations that set, move and report the current filehandle.</summary>
internal static class HandleOperations
{
    /// <summary>LOOKUP, LOOKUPP, OPEN, the four that put another file in place, and the two forms of SECINFO.</summary>
    private static ReadOnlySpan<byte> JudgeFlavorThemselves => [15, 16, 18, 22, 23, 24, 31, 33, 52];

    public static NfsStatus PutFh(Compound compound)
    {
        var handle = compound.Arguments.ReadOpaque(Nfs4Xdr.MostHandleBytes);
        var status = compound.Backend.Exports.Resolve(compound.Call, handle.Span, out var target, takesWaypoints: true);
        status = Put(compound, target, status);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return compound.GetAttributes(target.File, out _);
    }

    public static NfsStatus PutRootFh(Compound compound)
    {
        var status = compound.Backend.Exports.Root(compound.Call, out var target);
        return Put(compound, target, status);
    }

    public static NfsStatus GetFh(Compound compound)
    {
        compound.Backend.Exports.WriteHandle(compound.Reply, compound.Target);
        return NfsStatus.Ok;
    }

    public static NfsStatus SaveFh(Compound compound)
    {
        compound.Saved = compound.Current;
        return NfsStatus.Ok;
    }

    public static NfsStatus RestoreFh(Compound compound)
    {
        compound.Current = compound.Saved;
        if (compound.Saved.Target is null)
        {
            return compound.UsesSessions ? NfsStatus.NoFileHandle : NfsStatus.RestoreFh;
        }

        return NfsStatus.Ok;
    }

    public static NfsStatus Lookup(Compound compound)
    {
        var status = compound.ReadName(out var name);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return Enter(compound, name.Span);
    }

    public static NfsStatus LookupP(Compound compound) =>
        compound.File == compound.Files.Root ? NfsStatus.NoEnt : Enter(compound, ".."u8);

    public static NfsStatus SecInfo(Compound compound)
    {
        var status = compound.ReadName(out var name);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        status = compound.Lookup(name.Span, out _, out var found);
        return ListFlavors(compound, found, status == NfsStatus.Symlink ? NfsStatus.NotDir : status);
    }

    public static NfsStatus SecInfoNoName(Compound compound)
    {
        var ofParent = compound.Arguments.ReadBool();
        if (!ofParent)
        {
            return ListFlavors(compound, compound.Target, NfsStatus.Ok);
        }

        if (compound.File == compound.Files.Root)
        {
            return NfsStatus.NoEnt;
        }

        var status = compound.Lookup(".."u8, out _, out var parent);
        return ListFlavors(compound, parent, status);
    }

    /// <summary>
    /// Makes a file current. A wrong flavor is not refused yet if what follows is a way to the right one (RFC 8881,
    /// section 2.6.3.1.1).
    /// </summary>
    private static NfsStatus Put(Compound compound, Target target, NfsStatus status)
    {
        compound.Current = new(target);
        if (status != NfsStatus.WrongSec)
        {
            return status;
        }

        if (IsHeldByMachine(compound, target.File))
        {
            compound.Current = new(target with { IsForCleanUp = true });
            return NfsStatus.Ok;
        }

        var isLast = compound.OperationIndex + 1 == compound.OperationCount;
        return isLast || (compound.Arguments.Rest is [0, 0, 0, var next, ..] && JudgeFlavorThemselves.Contains(next))
            ? NfsStatus.Ok
            : compound.RefuseSecurity(target);
    }

    // Under SP4_MACH_CRED, Linux closes every file with its machine's ticket and krb5i, whatever the mount uses.
    private static bool IsHeldByMachine(Compound compound, FileId file) =>
        compound.Client is { ProtectsState: true } client
        && compound.SpeaksFor(client)
        && compound.State.Run(() => compound.State.Find(file) is { } held
            && held.Opens.Concat<Grant>(held.Delegations).Any(grant => grant.Client == client));

    private static NfsStatus Enter(Compound compound, ReadOnlySpan<byte> name)
    {
        var status = compound.Lookup(name, out _, out var found);
        if (status == NfsStatus.Ok)
        {
            compound.Current = new(found);
        }

        return status;
    }

    private static void WriteFlavor(XdrWriter reply, uint number)
    {
        if (number is (uint)AuthFlavor.Sys or (uint)AuthFlavor.None)
        {
            reply.WriteUInt32(number);
            return;
        }

        const uint DefaultQuality = 0;
        reply.WriteUInt32((uint)AuthFlavor.Gss);
        reply.WriteOpaque(GssApi.KerberosOid);
        reply.WriteUInt32(DefaultQuality);
        reply.WriteUInt32((uint)SecurityList.ServiceOf((Security)number));
    }

    private static NfsStatus ListFlavors(Compound compound, Target target, NfsStatus status)
    {
        if (status is not (NfsStatus.Ok or NfsStatus.WrongSec))
        {
            return status;
        }

        var taken = target.Rule?.Security
            ?? compound.Backend.Exports.Rules.SecurityBelow(target.File, compound.Peer.Address);
        var numbers = taken.Numbers().ToList();
        compound.Reply.WriteUInt32((uint)numbers.Count);
        numbers.ForEach(number => WriteFlavor(compound.Reply, number));
        compound.Call.Refusal = null;
        if (compound.UsesSessions)
        {
            // From NFSv4.1 on, asking uses the filehandle up (RFC 8881, section 2.6.3.1.1.8).
            compound.Current = default;
        }

        return NfsStatus.Ok;
    }
}

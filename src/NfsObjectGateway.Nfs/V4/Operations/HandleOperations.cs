using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>The operations that set, move and report the current filehandle.</summary>
internal static class HandleOperations
{
    public static NfsStatus PutFh(Compound compound)
    {
        var handle = compound.Arguments.ReadOpaque(Nfs4Xdr.MostHandleBytes);
        var status = compound.Backend.Exports.Resolve(compound.Call, handle.Span, out var target, takesWaypoints: true);
        compound.Current = new(target);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        return compound.GetAttributes(target.File, out _);
    }

    public static NfsStatus PutRootFh(Compound compound)
    {
        var status = compound.Backend.Exports.Root(compound.Call, out var target);
        compound.Current = new(target);
        return status;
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
        var directory = compound.Current;
        var status = Lookup(compound);
        compound.Current = directory;
        return ListFlavors(compound, status == NfsStatus.Symlink ? NfsStatus.NotDir : status);
    }

    public static NfsStatus SecInfoNoName(Compound compound) =>
        ListFlavors(compound, compound.Arguments.ReadBool() ? LookupP(compound) : NfsStatus.Ok);

    private static NfsStatus Enter(Compound compound, ReadOnlySpan<byte> name)
    {
        var status = compound.Lookup(name, out _, out var found);
        if (status == NfsStatus.Ok)
        {
            compound.Current = new(found);
        }

        return status;
    }

    private static NfsStatus ListFlavors(Compound compound, NfsStatus status)
    {
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        compound.Reply.WriteUInt32(2);
        compound.Reply.WriteUInt32((uint)AuthFlavor.Sys);
        compound.Reply.WriteUInt32((uint)AuthFlavor.None);
        if (compound.UsesSessions)
        {
            // From NFSv4.1 on, asking uses the filehandle up (RFC 8881, section 2.6.3.1.1.8).
            compound.Current = default;
        }

        return NfsStatus.Ok;
    }
}

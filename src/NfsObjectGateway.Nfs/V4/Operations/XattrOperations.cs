using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>GETXATTR, SETXATTR, LISTXATTRS and REMOVEXATTR (RFC 8276).</summary>
internal static class XattrOperations
{
    private static readonly ExtendedAttributeMode[] Modes =
        [ExtendedAttributeMode.Either, ExtendedAttributeMode.Create, ExtendedAttributeMode.Replace];

    public static NfsStatus GetXattr(Compound compound)
    {
        var name = compound.Arguments.ReadOpaque();
        var result = compound.Files.GetExtendedAttribute(compound.Caller, compound.File, name.Span);
        if (result.Status != FileStatus.Ok)
        {
            return result.Status.ToNfs();
        }

        return compound.Give(result.Value);
    }

    public static ValueTask<NfsStatus> SetXattrAsync(Compound compound)
    {
        var mode = Modes[compound.Arguments.ReadChoice(3)];
        var (name, value) = (compound.Arguments.ReadOpaque(), compound.Arguments.ReadOpaque());
        return ChangeAsync(compound, () => compound.Files.SetExtendedAttributeAsync(
            compound.Caller, compound.File, name, value, mode, compound.Cancellation));
    }

    public static ValueTask<NfsStatus> RemoveXattrAsync(Compound compound)
    {
        var name = compound.Arguments.ReadOpaque();
        return ChangeAsync(compound, () =>
            compound.Files.RemoveExtendedAttributeAsync(compound.Caller, compound.File, name, compound.Cancellation));
    }

    /// <summary>The cookie is the number of names already given.</summary>
    public static NfsStatus ListXattrs(Compound compound)
    {
        // The cookie, the number of names and the flag at the end.
        const int Framing = 16;
        var cookie = compound.Arguments.ReadUInt64();
        var room = Math.Min(compound.Arguments.ReadUInt32(), compound.Room) - Framing;
        var result = compound.Files.ListExtendedAttributes(compound.Caller, compound.File);
        if (result.Status != FileStatus.Ok)
        {
            return result.Status.ToNfs();
        }

        var rest = result.Value!.Skip(int.CreateSaturating(cookie)).ToList();
        var names = new List<byte[]>();
        foreach (var name in rest)
        {
            room -= 4 + XdrWriter.Padded(name.Length);
            if (room < 0)
            {
                break;
            }

            names.Add(name);
        }

        if (names.Count == 0 && room < 0)
        {
            return NfsStatus.TooSmall;
        }

        if (!compound.Reply.TryMakeRoom(Framing + names.Sum(name => 4 + XdrWriter.Padded(name.Length))))
        {
            return NfsStatus.Delay;
        }

        compound.Reply.WriteUInt64(cookie + (ulong)names.Count);
        compound.Reply.WriteUInt32((uint)names.Count);
        names.ForEach(name => compound.Reply.WriteOpaque(name));
        compound.Reply.WriteBool(names.Count == rest.Count);
        return NfsStatus.Ok;
    }

    private static async ValueTask<NfsStatus> ChangeAsync(Compound compound, Func<ValueTask<ChangeResult>> change)
    {
        using var guard = await compound.GuardAsync(compound.File, Intent.Change);
        var result = guard.IsRefused ? new(FileStatus.Busy) : await change();
        if (result.Status == FileStatus.Ok)
        {
            compound.Reply.WriteChangeInfo(result.File);
        }

        return result.Status.ToNfs();
    }
}

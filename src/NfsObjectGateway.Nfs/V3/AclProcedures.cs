using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>GETACL and SETACL. No RFC has them: the layout is Solaris's, as Linux speaks it.</summary>
internal static class AclProcedures
{
    /// <summary>Is added to the tags of a default ACL.</summary>
    private const uint OfDefault = 0x1000;

    /// <summary>The most entries that the protocol carries.</summary>
    private const int MostEntries = 1024;

    [Flags]
    private enum Parts : uint
    {
        Entries = 1,
        Count = 2,
        DefaultEntries = 4,
        DefaultCount = 8,
        All = Entries | Count | DefaultEntries | DefaultCount,
    }

    public static NfsStatus GetAcl(Nfs3Call call)
    {
        var wanted = (Parts)call.Arguments.ReadUInt32();
        var status = call.Files.GetAttributes(call.File, out var file).ToNfs();
        if (status != NfsStatus.Ok || (wanted & ~Parts.All) != 0)
        {
            return status == NfsStatus.Ok ? NfsStatus.Inval : status;
        }

        var access = (wanted & (Parts.Entries | Parts.Count)) == 0 ? null : file!.AccessAcl;
        var handedDown = (wanted & (Parts.DefaultEntries | Parts.DefaultCount)) == 0 ? null : file!.Acls?.Default;
        call.WritePostOp(file);
        call.Reply.WriteUInt32((uint)wanted);
        Write(call.Reply, file!, access, wanted.HasFlag(Parts.Entries), flag: 0);
        Write(call.Reply, file!, handedDown, wanted.HasFlag(Parts.DefaultEntries), OfDefault);
        return NfsStatus.Ok;
    }

    public static async ValueTask<NfsStatus> SetAclAsync(Nfs3Call call)
    {
        var given = (Parts)call.Arguments.ReadUInt32();
        var (access, handedDown) = (Read(call.Arguments), Read(call.Arguments));
        if (Math.Max(access.Count, handedDown.Count) > Acl.MostEntries)
        {
            return NfsStatus.NoSpc;
        }

        if ((given & ~Parts.All) != 0 || !TryMake(access, out var acl) || !TryMake(handedDown, out var defaultAcl))
        {
            return NfsStatus.Inval;
        }

        var update = new AttributeUpdate
        {
            Acl = given.HasFlag(Parts.Entries) ? acl : null,
            DefaultAcl = given.HasFlag(Parts.DefaultEntries) ? defaultAcl : null,
        };
        var result = await call.Files.SetAttributesAsync(call.Caller, call.File, update, null, call.Cancellation);
        call.WritePostOp(result.File.After);
        return result.Status == FileStatus.WrongType ? NfsStatus.NotSupp : result.Status.ToNfs();
    }

    private static void Write(XdrWriter reply, Inode file, Acl? acl, bool withEntries, uint flag)
    {
        // On the wire even the shortest ACL has a mask.
        List<AclEntry> entries = [.. acl?.Entries ?? []];
        if (acl is { IsMinimal: true })
        {
            entries.Insert(2, entries[1] with { Tag = AclTag.Mask });
        }

        reply.WriteUInt32((uint)entries.Count);
        reply.WriteUInt32(withEntries ? (uint)entries.Count : 0);
        foreach (var (tag, access, id) in withEntries ? entries : [])
        {
            reply.WriteUInt32((uint)tag | flag);
            reply.WriteUInt32(tag switch
            {
                AclTag.Owner => file.Uid,
                AclTag.OwningGroup => file.Gid,
                _ => id,
            });
            reply.WriteUInt32((uint)access);
        }
    }

    private static List<AclEntry> Read(XdrReader arguments)
    {
        // The count, which the array's own length repeats.
        arguments.SkipWords(1);
        var entries = new List<AclEntry>();
        for (var left = arguments.ReadLength(MostEntries); left > 0; left--)
        {
            var (tag, id) = ((AclTag)(arguments.ReadUInt32() & ~OfDefault), arguments.ReadUInt32());
            var access = (Access)arguments.ReadUInt32();

            // Solaris sets further bits in a mask.
            entries.Add(new(tag, tag == AclTag.Mask ? access & Access.All : access, id));
        }

        return entries;
    }

    /// <summary>No entries remove an ACL. A mask that is there only for the wire's sake is dropped.</summary>
    private static bool TryMake(List<AclEntry> entries, out AclUpdate update)
    {
        var acl = Acl.TryMake(entries);
        var isPadded = acl is { Entries: [_, var group, var mask, _] } && group.Access == mask.Access;
        update = new(isPadded ? Acl.Of(acl!.Mode) : acl);
        return acl is not null || entries.Count == 0;
    }
}

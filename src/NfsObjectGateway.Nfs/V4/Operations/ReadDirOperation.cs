using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>READDIR. Cookies never go bad, so the verifier is always zero.</summary>
internal static class ReadDirOperation
{
    private const int MostReplyBytes = 128 << 10;

    /// <summary>The two flags after the last entry.</summary>
    private const int TailLength = 8;

    /// <summary>What whoever may read a directory, but not search it, can know of its entries.</summary>
    private static readonly AttributeSet Unguarded =
        AttributeSet.Of(Attr.Type, Attr.RdAttrError, Attr.FileId, Attr.MountedOnFileId);

    private static readonly AttributeSet ErrorOnly = AttributeSet.Of(Attr.RdAttrError);

    public static async ValueTask<NfsStatus> ReadDirAsync(Compound compound)
    {
        var cookie = compound.Arguments.ReadUInt64();

        // The verifier, and dircount, which is only a hint.
        compound.Arguments.SkipWords(3);
        var room = (int)Math.Min(compound.Arguments.ReadUInt32(), Math.Clamp(compound.Room, 0, MostReplyBytes));
        var wanted = AttributeSet.Read(compound.Arguments);
        if (wanted.HasWriteOnly(compound.MinorVersion))
        {
            return NfsStatus.Inval;
        }

        // These are reserved for the dot names, which NFSv4 does not list.
        if (cookie is 1 or 2)
        {
            return NfsStatus.BadCookie;
        }

        if (!compound.Reply.TryMakeRoom(room))
        {
            return NfsStatus.Delay;
        }

        var entryLength = 32 + (8 * (int)UInt128.PopCount(wanted.Bits));
        var page = compound.Files.List(compound.Caller, compound.File, cookie, (room / entryLength) + 1);
        if (compound.Target.IsWaypoint)
        {
            page = page with { Value = compound.Backend.Exports.ListOnward(compound.Call, compound.File, cookie) };
        }

        if (page.Status != FileStatus.Ok)
        {
            return page.Status.ToNfs();
        }

        var start = compound.Reply.Position;
        var searches = Permissions.Allows(compound.Caller, page.File!, Access.Execute);
        var status = await WritePageAsync(compound, page.Value, wanted, searches, start + room - TailLength);
        if (status != NfsStatus.Ok)
        {
            compound.Reply.Position = start;
        }

        return status;
    }

    private static async ValueTask<NfsStatus> WritePageAsync(
        Compound compound, DirectoryPage page, AttributeSet wanted, bool searches, int end)
    {
        var reply = compound.Reply;
        reply.WriteUInt64(0);
        var (listed, status) = (0, reply.Position > end ? NfsStatus.TooSmall : NfsStatus.Ok);
        while (listed < page.Entries.Count && status == NfsStatus.Ok)
        {
            var entryStart = reply.Position;
            status = await WriteEntryAsync(compound, page.Entries[listed], wanted, searches);
            if (status == NfsStatus.Ok && reply.Position > end)
            {
                status = NfsStatus.TooSmall;
            }

            if (status != NfsStatus.Ok)
            {
                reply.Position = entryStart;
                break;
            }

            listed++;
        }

        reply.WriteBool(false);
        reply.WriteBool(page.AtEnd && listed == page.Entries.Count);

        // The page just ends before an entry that does not fit or has to wait.
        return listed > 0 && status is NfsStatus.TooSmall or NfsStatus.Delay ? NfsStatus.Ok : status;
    }

    private static async ValueTask<NfsStatus> WriteEntryAsync(
        Compound compound, DirectoryEntry entry, AttributeSet wanted, bool searches)
    {
        var (file, error) = (entry.File, NfsStatus.Ok);
        var given = compound.Available(wanted, file);
        var target = compound.Target;
        var entered = entry.LacksAttributes
            ? NfsStatus.Ok
            : compound.Backend.Exports.DescendToList(compound.Call, compound.Target, file.File, out target);
        if (entry.LacksAttributes)
        {
            given &= Unguarded;
        }
        else if (compound.Backend.Referrals.Find(file.File) is not null)
        {
            // RFC 7530, section 8.3.2.
            error = wanted.Has(Attr.FsLocations) ? NfsStatus.Ok : NfsStatus.Moved;
        }
        else if (entered == NfsStatus.Delay)
        {
            error = entered;
        }
        else if ((!searches || entered != NfsStatus.Ok) && !(given - Unguarded).IsEmpty)
        {
            (given, error) = (given & Unguarded, NfsStatus.Access);
        }
        else
        {
            await (compound.WantsNames ? compound.LearnNamesAsync(given, target, file) : default);
            (error, file) = await compound.SettleAsync(file, given);
            given = error == NfsStatus.Ok ? given : default;
        }

        if (error == NfsStatus.Delay || (error != NfsStatus.Ok && !wanted.Has(Attr.RdAttrError)))
        {
            return error;
        }

        compound.Reply.WriteBool(true);
        compound.Reply.WriteUInt64(entry.Cookie);
        compound.Reply.WriteOpaque(entry.Name);
        compound.WriteAttributes(given | (wanted & ErrorOnly), target, file ?? entry.File, error);
        return NfsStatus.Ok;
    }
}

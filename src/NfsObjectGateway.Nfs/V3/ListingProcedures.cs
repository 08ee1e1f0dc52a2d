using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>READDIR and READDIRPLUS. Cookies never go bad, so the verifier is always zero.</summary>
internal static class ListingProcedures
{
    public const int MostReplyBytes = 128 << 10;

    /// <summary>An entry without its name's bytes: the flag before it, the file id, a length and the cookie.</summary>
    private const int EntryLength = 24;

    private const int PlusLength = Nfs3Xdr.PostOpLength + 8 + FileHandles.Length;

    public static NfsStatus ReadDir(Nfs3Call call) => List(call, plus: false);

    public static NfsStatus ReadDirPlus(Nfs3Call call) => List(call, plus: true);

    private static NfsStatus List(Nfs3Call call, bool plus)
    {
        var cookie = call.Arguments.ReadUInt64();

        // The verifier, and dircount, which is only a hint.
        call.Arguments.SkipWords(plus ? 3 : 2);
        var room = (int)Math.Min(call.Arguments.ReadUInt32(), MostReplyBytes);
        var fixedLength = EntryLength + (plus ? PlusLength : 0);
        var reply = call.Reply;
        if (!reply.TryMakeRoom(room))
        {
            return NfsStatus.Delay;
        }

        var page = call.Files.List(call.Caller, call.File, cookie, (room / (fixedLength + 8)) + 1);

        var start = reply.Position;
        call.WritePostOp(page.File);
        if (page.Status != FileStatus.Ok)
        {
            return page.Status.ToNfs();
        }

        var failureEnd = reply.Position;
        reply.WriteUInt64(0);
        var (listed, atEnd) = (0, page.Value.AtEnd);

        // Whoever may read a directory but not search it gets the names alone.
        var searches = Permissions.Allows(call.Caller, page.File!, Access.Execute);
        foreach (var entry in DotEntries(call, page.File!, cookie).Concat(page.Value.Entries))
        {
            if (reply.Position - start + fixedLength + XdrWriter.Padded(entry.Name.Length) + 8 > room)
            {
                atEnd = false;
                break;
            }

            WriteEntry(call, entry);
            if (plus)
            {
                var isKnown = !entry.LacksAttributes && !call.IsWrittenElsewhere(entry.File);
                WriteDetails(call, searches && isKnown ? entry.File : null);
            }

            listed++;
        }

        if (listed == 0 && !atEnd)
        {
            reply.Position = failureEnd;
            return NfsStatus.TooSmall;
        }

        reply.WriteBool(false);
        reply.WriteBool(atEnd);
        return NfsStatus.Ok;
    }

    private static IEnumerable<DirectoryEntry> DotEntries(Nfs3Call call, Inode directory, ulong cookie)
    {
        if (cookie < 1)
        {
            yield return new("."u8.ToArray(), 1, directory);
        }

        if (cookie < 2)
        {
            call.Lookup(".."u8, out var parent, out _);
            yield return new(".."u8.ToArray(), 2, parent.Value ?? directory);
        }
    }

    private static void WriteEntry(Nfs3Call call, DirectoryEntry entry)
    {
        var reply = call.Reply;
        reply.WriteBool(true);
        reply.WriteUInt64((ulong)entry.File.Id.Value);
        reply.WriteOpaque(entry.Name);
        reply.WriteUInt64(entry.Cookie);
    }

    private static void WriteDetails(Nfs3Call call, Inode? file)
    {
        var found = default(Target);
        var isShown = file is not null && call.DescendToList(file.File, out found) == NfsStatus.Ok;
        call.WritePostOp(isShown ? file : null);
        call.Reply.WriteBool(isShown);
        if (isShown)
        {
            call.Exports.WriteHandle(call.Reply, found);
        }
    }
}

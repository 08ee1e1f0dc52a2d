using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>READ, WRITE, COMMIT and READLINK.</summary>
internal static class DataProcedures
{
    private const uint Unstable = 0;
    private const uint FileSync = 2;

    public static async ValueTask<NfsStatus> ReadAsync(Nfs3Call call)
    {
        const int Header = Nfs3Xdr.PostOpLength + 8;
        var at = new FilePosition(call.File, call.Arguments.ReadUInt64());
        var count = (int)Math.Min(call.Arguments.ReadUInt32(), FileLimits.Transfer);
        var reply = call.Reply;
        if (!reply.TryMakeRoom(Header + count + 8))
        {
            return NfsStatus.Delay;
        }

        var result =
            await call.Backend.StoreWaits.ReadAsync(call.Requester, call.Caller, at, reply.Lend(Header, count));

        if (result.Status != FileStatus.Ok)
        {
            call.WritePostOp(result.File);
            return ToNfs3(result.Status);
        }

        reply.WriteBool(true);
        call.WriteAttributes(result.File!);
        reply.WriteUInt32((uint)result.Count);
        reply.WriteBool(result.AtEnd);
        reply.AdoptOpaque(result.Count);
        call.Notes.BytesRead = result.Count;
        return NfsStatus.Ok;
    }

    public static async ValueTask<NfsStatus> WriteAsync(Nfs3Call call)
    {
        var at = new FilePosition(call.File, call.Arguments.ReadUInt64());
        var count = call.Arguments.ReadUInt32();
        var stable = call.Arguments.ReadChoice(3) != Unstable;
        var data = call.Arguments.ReadOpaque();
        if (count > data.Length)
        {
            return call.RefuseChange(NfsStatus.Inval);
        }

        data = data[..(int)Math.Min(count, FileLimits.Transfer)];
        var result = await call.Backend.StoreWaits.WriteAsync(call.Requester, call.Caller, at, data, stable);

        call.WriteWcc(result.File);
        if (result.Status == FileStatus.Ok)
        {
            call.Notes.BytesWritten = data.Length;
            call.Reply.WriteUInt32((uint)data.Length);
            call.Reply.WriteUInt32(stable ? FileSync : Unstable);
            call.Reply.WriteUInt64(call.Files.WriteVerifier);
        }

        return ToNfs3(result.Status);
    }

    public static async ValueTask<NfsStatus> CommitAsync(Nfs3Call call)
    {
        // The offset and count: all of the file is committed.
        call.Arguments.SkipWords(3);
        var result = await call.Backend.StoreWaits.CommitAsync(call.Requester, call.File);

        call.WriteWcc(result.File);
        if (result.Status == FileStatus.Ok)
        {
            call.Reply.WriteUInt64(call.Files.WriteVerifier);
        }

        return result.Status.ToNfs();
    }

    public static NfsStatus ReadLink(Nfs3Call call)
    {
        var status = call.Files.GetAttributes(call.File, out var file);
        call.WritePostOp(file);
        if (status != FileStatus.Ok)
        {
            return status.ToNfs();
        }

        if (file is not { Type: FileType.SymbolicLink })
        {
            return NfsStatus.Inval;
        }

        call.Reply.WriteOpaque(file.Target);
        return NfsStatus.Ok;
    }

    /// <summary>READ and WRITE call anything but a regular file invalid (RFC 1813, sections 3.3.6 and 3.3.7).</summary>
    private static NfsStatus ToNfs3(FileStatus status) =>
        status == FileStatus.IsDirectory ? NfsStatus.Inval : status.ToNfs();
}

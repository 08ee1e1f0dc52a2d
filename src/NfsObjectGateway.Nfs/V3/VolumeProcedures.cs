using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>FSSTAT, FSINFO and PATHCONF.</summary>
internal static class VolumeProcedures
{
    private const uint Page = 4096;

    /// <summary>FSF3_LINK, FSF3_SYMLINK, FSF3_HOMOGENEOUS and FSF3_CANSETTIME.</summary>
    private const uint Properties = 0x1B;

    public static NfsStatus FsStat(Nfs3Call call)
    {
        var status = Begin(call);
        if (status == NfsStatus.Ok)
        {
            var (totalBytes, freeBytes, totalFiles, freeFiles) = call.Files.SpaceAt(call.File);
            ReadOnlySpan<long> counts = [totalBytes, freeBytes, freeBytes, totalFiles, freeFiles, freeFiles];
            foreach (var count in counts)
            {
                call.Reply.WriteUInt64((ulong)count);
            }

            // The figures can change at any moment.
            call.Reply.WriteUInt32(0);
        }

        return status;
    }

    public static NfsStatus FsInfo(Nfs3Call call)
    {
        var (status, reply) = (Begin(call), call.Reply);
        if (status == NfsStatus.Ok)
        {
            // For reads and then for writes: the most, the best, and the best multiple.
            for (var i = 0; i < 2; i++)
            {
                reply.WriteUInt32(FileLimits.Transfer);
                reply.WriteUInt32(FileLimits.Transfer);
                reply.WriteUInt32(Page);
            }

            reply.WriteUInt32(ListingProcedures.MostReplyBytes);
            reply.WriteUInt64(FileLimits.FileSize);

            // Times are exact to one nanosecond.
            reply.WriteUInt64(1);
            reply.WriteUInt32(Properties);
        }

        return status;
    }

    public static NfsStatus PathConf(Nfs3Call call)
    {
        var (status, reply) = (Begin(call), call.Reply);
        if (status == NfsStatus.Ok)
        {
            reply.WriteUInt32(FileLimits.Links);
            reply.WriteUInt32(FileLimits.NameLength);

            // Long names are refused, only root gives files away, and case matters and is kept.
            reply.WriteBool(true);
            reply.WriteBool(true);
            reply.WriteBool(false);
            reply.WriteBool(true);
        }

        return status;
    }

    private static NfsStatus Begin(Nfs3Call call)
    {
        var status = call.Files.GetAttributes(call.File, out var file);
        call.WritePostOp(file);
        return status.ToNfs();
    }
}

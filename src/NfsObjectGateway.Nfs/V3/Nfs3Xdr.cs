using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>The data types that NFSv3 procedures share (RFC 1813, section 2.6).</summary>
internal static class Nfs3Xdr
{
    public const int MostHandleBytes = 64;

    /// <summary>A <c>post_op_attr</c> that has attributes.</summary>
    public const int PostOpLength = 88;

    public static void WriteAttributes(this Nfs3Call call, Inode file)
    {
        var reply = call.Reply;
        reply.WriteUInt32((uint)file.Type);
        reply.WriteUInt32((uint)file.Mode);
        reply.WriteUInt32(file.Links);
        reply.WriteUInt32(file.Uid);
        reply.WriteUInt32(file.Gid);
        reply.WriteUInt64((ulong)file.Size);
        reply.WriteUInt64((ulong)file.Used);
        reply.WriteUInt32(file.Device.Major);
        reply.WriteUInt32(file.Device.Minor);
        reply.WriteUInt64(call.Exports.FileSystemId);
        reply.WriteUInt64((ulong)file.Id.Value);
        reply.WriteUInt64(Pack(file.Atime));
        reply.WriteUInt64(Pack(file.Mtime));
        reply.WriteUInt64(Pack(file.Ctime));
    }

    public static void WritePostOp(this Nfs3Call call, Inode? file)
    {
        call.Reply.WriteBool(file is not null);
        if (file is not null)
        {
            call.WriteAttributes(file);
        }
    }

    public static void WriteWcc(this Nfs3Call call, Wcc file)
    {
        var reply = call.Reply;
        reply.WriteBool(file.Before is not null);
        if (file.Before is { } before)
        {
            reply.WriteUInt64((ulong)before.Size);
            reply.WriteUInt64(Pack(before.Mtime));
            reply.WriteUInt64(Pack(before.Ctime));
        }

        call.WritePostOp(file.After);
    }

    /// <summary>Reads a <c>sattr3</c>. It is null if a time has a second or more of nanoseconds.</summary>
    public static AttributeUpdate? ReadUpdate(this XdrReader arguments)
    {
        var valid = true;
        var update = new AttributeUpdate
        {
            Mode = arguments.ReadBool() ? (UnixFileMode)(arguments.ReadUInt32() & 0xFFF) : null,
            Uid = ReadId(arguments),
            Gid = ReadId(arguments),
            Size = arguments.ReadBool() ? arguments.ReadUInt64() : null,
            Atime = ReadTimeUpdate(arguments, ref valid),
            Mtime = ReadTimeUpdate(arguments, ref valid),
        };
        return valid ? update : null;
    }

    // As in chown(2), an id of -1 means no change.
    private static uint? ReadId(XdrReader arguments) =>
        arguments.ReadBool() && arguments.ReadUInt32() is var id and not uint.MaxValue ? id : null;

    private static TimeUpdate? ReadTimeUpdate(XdrReader arguments, ref bool valid)
    {
        const uint DontChange = 0;
        const uint SetToClientTime = 2;
        var how = arguments.ReadChoice(SetToClientTime + 1);
        if (how != SetToClientTime)
        {
            return how == DontChange ? null : TimeUpdate.Now;
        }

        var (seconds, nanoseconds) = (arguments.ReadUInt32(), arguments.ReadUInt32());
        valid &= nanoseconds < 1_000_000_000;
        return new(Timestamp.From(seconds, nanoseconds));
    }

    // NFSv3 has the years 1970 to 2106. A time that NFSv4 set outside them shows as the nearest.
    private static ulong Pack(Timestamp time)
    {
        var (seconds, nanoseconds) = Math.DivRem((ulong)Math.Max(time.Value, 0), 1_000_000_000);
        return (Math.Min(seconds, uint.MaxValue) << 32) | nanoseconds;
    }
}

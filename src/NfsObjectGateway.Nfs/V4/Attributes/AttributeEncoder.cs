using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>Encodes a file's attributes.</summary>
internal static class AttributeEncoder
{
    /// <summary>CLONE takes any range. Clients want a block size all the same.</summary>
    private const uint CloneBlock = 1;

    /// <summary>
    /// The <c>open_arguments</c> of RFC 9754, a bitmap each: every access, every denial, the wishes for any, no and a
    /// cancelled delegation, the claims but those of an earlier incarnation's delegation, and every create mode.
    /// </summary>
    private static ReadOnlySpan<uint> OpenArguments => [0b1110, 0b1111, 0b11_1000, 0b11_0111, 0b1111];

    /// <summary>The part of a request that a file has values for.</summary>
    public static AttributeSet Available(this Compound compound, AttributeSet wanted, Inode file) =>
        wanted & (compound.Backend.Referrals.Find(file.File) is null
            ? AttributeSet.Supported(compound.MinorVersion)
            : AttributeSet.Absent);

    /// <summary>Fetches the names that a file's attributes will show, as encoding them cannot wait.</summary>
    public static async ValueTask LearnNamesAsync(
        this Compound compound, AttributeSet wanted, Target target, Inode file)
    {
        var (users, groups) = (compound.Backend.Users.Users, compound.Backend.Users.Groups);
        file = compound.Backend.Exports.Present(target, file);
        await (wanted.Has(Attr.Owner) ? users.LearnAsync(file.Uid) : default);
        await (wanted.Has(Attr.OwnerGroup) ? groups.LearnAsync(file.Gid) : default);
        foreach (var ace in wanted.Has(Attr.Acl) ? AclToAces.Of(file).Where(ace => ace.Who.IsNamed) : [])
        {
            await (ace.Who.Tag == AclTag.User ? users : groups).LearnAsync(ace.Who.Id);
        }
    }

    /// <summary>Encodes a <c>fattr4</c>.</summary>
    /// <param name="error">The value of <c>rdattr_error</c>.</param>
    public static void WriteAttributes(
        this Compound compound, AttributeSet attributes, in Target target, Inode file, NfsStatus error = NfsStatus.Ok)
    {
        var reply = compound.Reply;
        attributes.Write(reply);
        var lengthAt = reply.ReserveWord();
        compound.WriteValues(attributes, target, file, error);
        reply.Patch(lengthAt, (uint)(reply.Position - lengthAt - 4));
    }

    public static void WriteValues(
        this Compound compound, AttributeSet attributes, in Target target, Inode file, NfsStatus error)
    {
        file = compound.Backend.Exports.Present(target, file);
        foreach (var attribute in attributes)
        {
            if (Word(compound, attribute, file, error) is { } word)
            {
                compound.Reply.WriteUInt32(word);
            }
            else if (Hyper(compound, attribute, file) is { } hyper)
            {
                compound.Reply.WriteUInt64((ulong)hyper);
            }
            else if (Time(attribute, file) is { } time)
            {
                compound.Reply.WriteUInt64((ulong)time.Seconds);
                compound.Reply.WriteUInt32(time.Nanoseconds);
            }
            else
            {
                WriteStructure(compound, attribute, target, file);
            }
        }
    }

    private static uint? Word(Compound compound, Attr attribute, Inode file, NfsStatus error) => attribute switch
    {
        Attr.Type => (uint)file.Type,
        Attr.Mode => (uint)file.Mode,
        Attr.NumLinks => file.Links,
        Attr.RdAttrError => (uint)error,
        Attr.LeaseTime => (uint)compound.State.Lease.TotalSeconds,
        Attr.MaxLink => FileLimits.Links,
        Attr.MaxName => FileLimits.NameLength,
        Attr.CloneBlkSize => CloneBlock,
        Attr.FhExpireType or Attr.NamedAttr or Attr.CaseInsensitive => 0,
        Attr.AclSupport => AclXdr.Support,

        // A file that is reached through two exports has two handles.
        Attr.UniqueHandles => 0,
        Attr.LinkSupport or Attr.SymlinkSupport or Attr.CanSetTime or Attr.CasePreserving or Attr.ChownRestricted
            or Attr.Homogeneous or Attr.NoTrunc or Attr.XattrSupport => 1,
        _ => null,
    };

    private static long? Hyper(Compound compound, Attr attribute, Inode file) => attribute switch
    {
        Attr.Change => (long)file.Change,
        Attr.Size => file.Size,
        Attr.FileId or Attr.MountedOnFileId => file.Id.Value,
        Attr.SpaceUsed => file.Used,
        Attr.RawDev => ((long)file.Device.Major << 32) | file.Device.Minor,
        Attr.FilesAvail or Attr.FilesFree => compound.Files.SpaceAt(file.File).FreeFiles,
        Attr.FilesTotal => compound.Files.SpaceAt(file.File).TotalFiles,
        Attr.SpaceAvail or Attr.SpaceFree => compound.Files.SpaceAt(file.File).FreeBytes,
        Attr.SpaceTotal => compound.Files.SpaceAt(file.File).TotalBytes,
        Attr.MaxFileSize => FileLimits.FileSize,
        Attr.MaxRead or Attr.MaxWrite => FileLimits.Transfer,
        _ => null,
    };

    private static Timestamp? Time(Attr attribute, Inode file) => attribute switch
    {
        Attr.TimeAccess => file.Atime,
        Attr.TimeCreate => file.Btime,
        Attr.TimeMetadata => file.Ctime,
        Attr.TimeModify => file.Mtime,
        Attr.TimeDelta => new Timestamp(1),
        _ => null,
    };

    private static void WriteStructure(Compound compound, Attr attribute, in Target target, Inode file)
    {
        var (reply, backend) = (compound.Reply, compound.Backend);
        switch (attribute)
        {
            case Attr.Owner:
                backend.Users.Users.Write(reply, file.Uid, compound.WantsNames);
                break;
            case Attr.OwnerGroup:
                backend.Users.Groups.Write(reply, file.Gid, compound.WantsNames);
                break;
            case Attr.Acl:
                AclXdr.Write(compound, AclToAces.Of(file));
                break;
            case Attr.Fsid:
                reply.WriteUInt64(backend.Exports.FileSystemId);
                reply.WriteUInt64(backend.Referrals.Find(file.File) is null ? 0 : (ulong)file.Id.Value);
                break;
            case Attr.FileHandle:
                backend.Exports.WriteHandle(reply, target);
                break;
            case Attr.SupportedAttrs:
                AttributeSet.Supported(compound.MinorVersion).Write(reply);
                break;
            case Attr.SuppAttrExclCreat:
                (AttributeSet.Settable & AttributeSet.Supported(compound.MinorVersion)).Write(reply);
                break;
            case Attr.FsLocations:
                WriteLocations(reply, backend.Referrals.Find(file.File));
                break;
            case Attr.OpenArguments:
                foreach (var bitmap in OpenArguments)
                {
                    new AttributeSet(bitmap).Write(reply);
                }

                break;
            default:
                throw new ArgumentOutOfRangeException(nameof(attribute), attribute, "It cannot be read.");
        }
    }

    private static void WriteLocations(XdrWriter reply, Referral? referral)
    {
        WritePath(reply, referral?.Path ?? "/");
        reply.WriteUInt32(referral is null ? 0u : 1u);
        if (referral is not null)
        {
            reply.WriteUInt32(1);
            reply.WriteString(referral.Server);
            WritePath(reply, referral.RemotePath);
        }
    }

    private static void WritePath(XdrWriter reply, string path)
    {
        var components = VolumePath.Components(path);
        reply.WriteUInt32((uint)components.Length);
        Array.ForEach(components, reply.WriteString);
    }
}

using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that add a name.</summary>
internal static class Creation
{
    /// <summary>Its name and its own <c>.</c>, before it has subdirectories.</summary>
    public const uint DirectoryLinks = 2;

    /// <summary>For a file whose maker names no mode.</summary>
    public const UnixFileMode FileMode = (UnixFileMode)0b110_100_100;

    public const UnixFileMode LinkMode = (UnixFileMode)0b111_111_111;

    // What local file systems report for a small directory.
    private const int DirectorySize = 4096;

    public static Inode NewRoot(Moment moment) =>
        New(moment, InodeId.Root, FileType.Directory, (UnixFileMode)0b111_111_111, 0, 0, InodeId.Root);

    public static CreateResult Create(Transaction transaction, Splicer splicer, Place place, NewFile request)
    {
        var status = transaction.Open(place, dots: FileStatus.Exists, out var directory);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory));
        }

        if (transaction.Earlier is { } made && transaction.View.Find(made) is { } earlier)
        {
            return new(status, new Wcc(null, directory), earlier, Created: true);
        }

        if (transaction.View.TryFindChild(directory!, place.Name.Span, out _, out var existing))
        {
            return Reuse(transaction, splicer, existing, request) with { Directory = Wcc.Unchanged(directory) };
        }

        status = CheckNew(transaction.Caller, directory!, request);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory));
        }

        if (!transaction.MayAdd)
        {
            return new(FileStatus.NoSpace, Wcc.Unchanged(directory));
        }

        if (!transaction.FitsQuota(directory!, new(0, Files: 1)))
        {
            return new(FileStatus.OverQuota, Wcc.Unchanged(directory));
        }

        var file = AclRules.ForNew(New(transaction, directory!, request), directory!, request.Attributes);
        transaction.PutWithAcls(file, before: null);
        AddName(transaction, directory! with { Links = directory.Links + (file.IsDirectory ? 1u : 0) }, place, file);
        transaction.Commit(file.Id);
        return new(status, transaction.Wcc(directory), file, Created: true);
    }

    public static LinkResult Link(Transaction transaction, FileId id, Place place)
    {
        var status = transaction.Open(place, dots: FileStatus.Exists, out var directory);
        var file = transaction.View.Find(id);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory), file);
        }

        if (transaction.Earlier is not null)
        {
            return new(status, new Wcc(null, directory), file);
        }

        status = file is null ? FileStatus.Stale : CheckLink(transaction, file, directory!, place);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(directory), file);
        }

        transaction.Put(transaction.Moment.Changed(file!) with { Links = file!.Links + 1 });
        AddName(transaction, directory!, place, file);
        transaction.Commit();
        return new(status, transaction.Wcc(directory!), transaction.View.Find(id));
    }

    private static FileStatus CheckLink(Transaction transaction, Inode file, Inode directory, Place place)
    {
        if (file.IsDirectory)
        {
            return FileStatus.IsDirectory;
        }

        if (transaction.View.TryFindChild(directory, place.Name.Span, out _, out _))
        {
            return FileStatus.Exists;
        }

        if (!Permissions.MayChangeNames(transaction.Caller, directory))
        {
            return FileStatus.AccessDenied;
        }

        return file.Links switch
        {
            0 => FileStatus.NotFound,
            >= FileLimits.Links => FileStatus.TooManyLinks,
            _ when !transaction.MayAdd => FileStatus.NoSpace,
            _ when file.IsDamaged => transaction.View.CheckSound(file),
            _ => transaction.Edges.CheckLink(file, directory),
        };
    }

    public static void AddName(Transaction transaction, Inode directory, Place place, Inode file)
    {
        transaction.Edges.Join(transaction, directory, file);
        transaction.Add(new PutEntry(directory.Id, place.Name.ToArray(), directory.NextCookie, file.Id));
        transaction.Put(transaction.Moment.Modified(directory) with { NextCookie = directory.NextCookie + 1 });
    }

    private static CreateResult Reuse(Transaction transaction, Splicer splicer, Inode file, NewFile request)
    {
        var caller = transaction.Caller;
        if (request.Type != FileType.Regular || file.Type != FileType.Regular || request.Mode == CreateMode.Guarded)
        {
            return new(FileStatus.Exists, File: file);
        }

        if (request.Mode == CreateMode.Exclusive)
        {
            var isRepeat = file.CreateVerifier == request.Verifier && Permissions.Owns(caller, file);
            return new(isRepeat ? FileStatus.Ok : FileStatus.Exists, File: file, Created: isRepeat);
        }

        var update = new AttributeUpdate { Size = request.Attributes.Size };
        var resized = Attributes.Set(transaction, splicer, file.File, update, guard: null);
        return new(resized.Status, File: resized.File.After);
    }

    private static FileStatus CheckNew(in Caller caller, Inode directory, NewFile request) => request.Type switch
    {
        _ when !Permissions.MayChangeNames(caller, directory) => FileStatus.AccessDenied,
        _ when AclRules.Check(request.Type, request.Attributes) is not FileStatus.Ok and var refusal => refusal,
        FileType.BlockDevice or FileType.CharacterDevice when !caller.IsRoot => FileStatus.NotPermitted,
        FileType.Directory when directory.Links == uint.MaxValue => FileStatus.TooManyLinks,
        FileType.Regular when request.Attributes.Size > FileLimits.FileSize => FileStatus.TooLarge,
        FileType.SymbolicLink when request.Target.IsEmpty || request.Target.Span.Contains((byte)0) =>
            FileStatus.Invalid,
        FileType.SymbolicLink when request.Target.Length > FileLimits.SymbolicLinkLength => FileStatus.NameTooLong,
        _ => Enum.IsDefined(request.Type) ? FileStatus.Ok : FileStatus.Invalid,
    };

    private static Inode New(Transaction transaction, Inode directory, NewFile request)
    {
        var (caller, given) = (transaction.Caller, request.Attributes);

        // As on Linux, only root may name an owner, and for anyone else the wish is ignored.
        var uid = caller.IsRoot ? given.Uid ?? caller.Uid : caller.Uid;
        var gid = GroupFor(caller, directory, given.Gid);
        var mode = Inode.ModeBits & request switch
        {
            { Type: FileType.SymbolicLink } => LinkMode,
            { Attributes.Mode: { } wanted } => wanted,
            { Type: FileType.Directory } => (UnixFileMode)0b111_101_101,
            { Mode: CreateMode.Exclusive } => (UnixFileMode)0b110_000_000,
            _ => FileMode,
        };
        if (request.Type == FileType.Directory)
        {
            mode = (mode & ~(UnixFileMode.SetUser | UnixFileMode.SetGroup)) | (directory.Mode & UnixFileMode.SetGroup);
        }
        else if ((mode & UnixFileMode.GroupExecute) != 0 && !caller.IsRoot && !caller.IsInGroup(gid))
        {
            mode &= ~UnixFileMode.SetGroup;
        }

        var id = new InodeId(transaction.View.Tables.Counters[Counter.LastInode] + 1);
        var file = New(transaction.Moment, id, request.Type, mode, uid, gid, directory.Id);
        file = file with { Atime = given.Atime?.Given ?? file.Atime, Mtime = given.Mtime?.Given ?? file.Mtime };
        return request.Type switch
        {
            FileType.Regular => file with
            {
                Size = (long)(given.Size ?? 0),
                CreateVerifier = request.Mode == CreateMode.Exclusive ? request.Verifier : null,
            },
            FileType.SymbolicLink => file with { Size = request.Target.Length, Target = request.Target.ToArray() },
            FileType.BlockDevice or FileType.CharacterDevice => file with { Device = request.Device },
            _ => file,
        };
    }

    // A wish for a group that the caller could not give the file afterwards is ignored too.
    private static uint GroupFor(in Caller caller, Inode directory, uint? wanted)
    {
        if (wanted is { } gid && (caller.IsRoot || caller.IsInGroup(gid)))
        {
            return gid;
        }

        return (directory.Mode & UnixFileMode.SetGroup) != 0 ? directory.Gid : caller.Gid;
    }

    public static Inode New(
        Moment moment, InodeId id, FileType type, UnixFileMode mode, uint uid, uint gid, InodeId parent)
    {
        var isDirectory = type == FileType.Directory;
        return new Inode
        {
            Id = id,
            Birth = moment.Epoch,
            Type = type,
            Mode = mode,
            Links = isDirectory ? DirectoryLinks : 1,
            Uid = uid,
            Gid = gid,
            Size = isDirectory ? DirectorySize : 0,
            Atime = moment.Now,
            Mtime = moment.Now,
            Ctime = moment.Now,
            Btime = moment.Now,
            Change = moment.FirstChange,
            Parent = isDirectory ? parent : default,
            NextCookie = isDirectory ? Names.FirstCookie : 0,
        };
    }
}

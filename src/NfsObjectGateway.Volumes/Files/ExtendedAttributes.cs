using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The extended attributes of the user namespace, with the permissions that xattr(7) gives them.</summary>
internal static class ExtendedAttributes
{
    // Linux allows 255 bytes with the prefix "user.".
    private const int LongestName = FileLimits.NameLength - 5;

    public static Result<byte[]> Get(FileView view, Caller caller, Inode file, ReadOnlySpan<byte> name)
    {
        var status = Permissions.Allows(caller, file, Access.Read) ? CheckName(name) : FileStatus.AccessDenied;
        if (status != FileStatus.Ok)
        {
            return new(status, file);
        }

        var value = view.Tables.ExtendedAttributes.Find(file.Id, name);
        return new(value is null ? FileStatus.NoAttribute : status, file, value);
    }

    public static Result<IReadOnlyList<byte[]>> List(FileView view, Caller caller, Inode file) =>
        Permissions.Allows(caller, file, Access.Read)
            ? new(FileStatus.Ok, file, view.Tables.ExtendedAttributes.Names(file.Id))
            : new(FileStatus.AccessDenied, file);

    /// <param name="value">Null removes the attribute.</param>
    public static ChangeResult Set(
        Transaction transaction, FileId id, byte[] name, byte[]? value, ExtendedAttributeMode mode)
    {
        var status = transaction.Open(id, out var file);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        status = CheckChange(transaction.Caller, file!, name);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        status = CheckContent(transaction, file!, name, value, mode);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        transaction.Add(new SetExtendedAttribute(file!.Id, name, value));
        return transaction.Commit(file, transaction.Moment.Changed(file));
    }

    /// <summary>Whether one file can have all of these.</summary>
    public static bool Fit(IReadOnlyList<ExtendedAttribute> all) => all.Count <= FileLimits.ExtendedAttributeCount
        && all.All(one => CheckName(one.Name) == FileStatus.Ok && one.Value.Length <= FileLimits.ExtendedAttributeValue)
        && all.Sum(one => one.Name.Length + one.Value.Length) <= FileLimits.ExtendedAttributeBytes;

    private static FileStatus CheckName(ReadOnlySpan<byte> name)
    {
        if (name.IsEmpty || name.Contains((byte)0))
        {
            return FileStatus.Invalid;
        }

        return name.Length > LongestName ? FileStatus.NameTooLong : FileStatus.Ok;
    }

    private static FileStatus CheckChange(in Caller caller, Inode file, byte[] name)
    {
        var isGuarded = file.IsDirectory
            && (file.Mode & UnixFileMode.StickyBit) != 0
            && !Permissions.Owns(caller, file);
        if (isGuarded || file.Type is not (FileType.Regular or FileType.Directory))
        {
            return FileStatus.NotPermitted;
        }

        return Permissions.Allows(caller, file, Access.Write) ? CheckName(name) : FileStatus.AccessDenied;
    }

    private static FileStatus CheckContent(
        Transaction transaction, Inode file, byte[] name, byte[]? value, ExtendedAttributeMode mode)
    {
        var (exists, others, otherBytes) = transaction.View.Tables.ExtendedAttributes.Measure(file.Id, name);
        if (mode == ExtendedAttributeMode.Create && exists)
        {
            return FileStatus.Exists;
        }

        if (mode == ExtendedAttributeMode.Replace && !exists)
        {
            return FileStatus.NoAttribute;
        }

        if (value is null)
        {
            return FileStatus.Ok;
        }

        if (value.Length > FileLimits.ExtendedAttributeValue)
        {
            return FileStatus.AttributeTooLarge;
        }

        var fits = others < FileLimits.ExtendedAttributeCount
            && otherBytes + name.Length + value.Length <= FileLimits.ExtendedAttributeBytes;
        return fits && transaction.MayAdd ? FileStatus.Ok : FileStatus.NoSpace;
    }
}

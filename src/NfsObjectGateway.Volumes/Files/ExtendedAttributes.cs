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
        var value = status == FileStatus.Ok ? view.Tables.ExtendedAttributes.Find(file.Id, name) : null;
        return new(status == FileStatus.Ok && value is null ? FileStatus.NoAttribute : status, file, value);
    }

    public static Result<IReadOnlyList<byte[]>> List(FileView view, Caller caller, Inode file) =>
        Permissions.Allows(caller, file, Access.Read)
            ? new(FileStatus.Ok, file, view.Tables.ExtendedAttributes.List(file.Id).ConvertAll(item => item.Name))
            : new(FileStatus.AccessDenied, file);

    /// <param name="value">Null removes the attribute.</param>
    public static ChangeResult Set(
        Transaction transaction, FileId id, byte[] name, byte[]? value, ExtendedAttributeMode mode)
    {
        var status = transaction.Open(id, out var file);
        status = status == FileStatus.Ok ? CheckChange(transaction.Caller, file!, name) : status;
        status = status == FileStatus.Ok ? CheckContent(transaction.View, file!, name, value, mode) : status;
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        transaction.Add(new SetExtendedAttribute(file!.Id, name, value));
        return transaction.Commit(file, transaction.Moment.Changed(file));
    }

    private static FileStatus CheckName(ReadOnlySpan<byte> name) =>
        name.IsEmpty || name.Contains((byte)0) ? FileStatus.Invalid
        : name.Length > LongestName ? FileStatus.NameTooLong
        : FileStatus.Ok;

    private static FileStatus CheckChange(in Caller caller, Inode file, byte[] name)
    {
        var isGuarded = file.IsDirectory
            && (file.Mode & UnixFileMode.StickyBit) != 0
            && !Permissions.Owns(caller, file);
        return isGuarded || file.Type is not (FileType.Regular or FileType.Directory) ? FileStatus.NotPermitted
            : !Permissions.Allows(caller, file, Access.Write) ? FileStatus.AccessDenied
            : CheckName(name);
    }

    private static FileStatus CheckContent(
        FileView view, Inode file, byte[] name, byte[]? value, ExtendedAttributeMode mode)
    {
        var others = view.Tables.ExtendedAttributes.List(file.Id);
        var exists = others.RemoveAll(other => other.Name.AsSpan().SequenceEqual(name)) > 0;
        var bytes = others.Sum(other => other.Name.Length + other.ValueLength) + name.Length + value?.Length;
        return mode == ExtendedAttributeMode.Create && exists ? FileStatus.Exists
            : mode == ExtendedAttributeMode.Replace && !exists ? FileStatus.NoAttribute
            : value is null ? FileStatus.Ok
            : value.Length > FileLimits.ExtendedAttributeValue ? FileStatus.AttributeTooLarge
            : others.Count >= FileLimits.ExtendedAttributeCount || bytes > FileLimits.ExtendedAttributeBytes
                ? FileStatus.NoSpace
                : FileStatus.Ok;
    }
}

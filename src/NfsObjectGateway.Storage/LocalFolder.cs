using Microsoft.Win32.SafeHandles;
using static NfsObjectGateway.Storage.LinuxCalls;

namespace NfsObjectGateway.Storage;

/// <summary>An open local directory, whose names are bytes. No call follows a symbolic link that it finds.</summary>
internal sealed class LocalFolder(SafeFileHandle handle) : IDisposable
{
    private const uint OwnerReadsAndWrites = 0b110_000_000;
    private const uint OwnerMayDoAll = 0b111_000_000;
    private const int LongestTarget = 4096;

    /// <summary>The name of a directory within itself.</summary>
    public static byte[] Itself { get; } = [(byte)'.'];

    public SafeFileHandle Handle => handle;

    public static LocalFolder At(string path)
    {
        using var opened = Posix.OpenDirectory(path);
        return new(OpenIn(opened, Itself, OnlyDirectory));
    }

    public LocalFolder OpenFolder(byte[] name) => new(OpenIn(handle, name, OnlyDirectory));

    /// <summary>Does not wait, even if the name has become a FIFO's.</summary>
    public SafeFileHandle OpenFile(byte[] name) => OpenIn(handle, name, NonBlocking);

    public SafeFileHandle CreateFile(byte[] name) => OpenIn(handle, name, WriteOnly | CreateNew);

    /// <returns>Null if there is no such name.</returns>
    public LocalStatus? StatusOf(byte[] name)
    {
        var statx = new byte[LocalStatus.Length];
        var result = Status(handle, Terminated(name), OfLinkItself, LocalStatus.Mask, statx);
        if (result < 0 && LastError == NoEntry)
        {
            return null;
        }

        Check(result);
        return new(statx);
    }

    /// <summary>Gives every name but the dots, in byte order.</summary>
    public List<byte[]> Names()
    {
        // In struct linux_dirent64.
        const int LengthOffset = 16, NameOffset = 19;
        using var reading = OpenIn(handle, Itself, OnlyDirectory);
        var (names, page) = (new List<byte[]>(), new byte[32 << 10]);
        while (Check(ReadDirectory(reading, page, page.Length)) is > 0 and var filled)
        {
            for (var at = 0; at < filled; at += BitConverter.ToUInt16(page, at + LengthOffset))
            {
                var name = page.AsSpan(at + NameOffset);
                names.Add(name[..name.IndexOf((byte)0)].ToArray());
            }
        }

        names.RemoveAll(name => name is [(byte)'.'] or [(byte)'.', (byte)'.']);
        names.Sort((one, other) => one.AsSpan().SequenceCompareTo(other));
        return names;
    }

    public byte[] TargetOf(byte[] name)
    {
        var target = new byte[LongestTarget];
        return target[..(int)Check(ReadLink(handle, Terminated(name), target, target.Length))];
    }

    public void AddFolder(byte[] name) => Check(MakeDirectory(handle, Terminated(name), OwnerMayDoAll));

    public void AddSymbolicLink(byte[] name, byte[] target) =>
        Check(MakeSymbolicLink(Terminated(target), handle, Terminated(name)));

    /// <param name="type">The type's bits in a mode.</param>
    public void AddNode(byte[] name, uint type, ulong major, ulong minor)
    {
        // As glibc's makedev.
        var device = ((major & ~0xfffUL) << 32) | ((major & 0xfff) << 8) | ((minor & ~0xffUL) << 12) | (minor & 0xff);
        Check(MakeNode(handle, Terminated(name), type | OwnerReadsAndWrites, device));
    }

    public void AddLink(byte[] name, LocalFolder from, byte[] existing) =>
        Check(Link(from.Handle, Terminated(existing), handle, Terminated(name), 0));

    public void Move(byte[] name, byte[] newName) =>
        Check(Rename(handle, Terminated(name), handle, Terminated(newName)));

    /// <summary>Removes what is not a directory, if it is there.</summary>
    public void Remove(byte[] name)
    {
        if (Unlink(handle, Terminated(name), 0) < 0 && LastError != NoEntry)
        {
            Check(-1);
        }
    }

    /// <returns>False if this user may not give files away.</returns>
    public bool TryChangeOwner(byte[] name, uint uid, uint gid)
    {
        var result = SetOwner(handle, Terminated(name), uid, gid, OfLinkItself);
        if (result < 0 && LastError == NotPermitted)
        {
            return false;
        }

        Check(result);
        return true;
    }

    public void ChangeMode(byte[] name, UnixFileMode mode) =>
        Check(SetMode(handle, Terminated(name), (uint)mode, OfLinkItself));

    public void ChangeTimes(byte[] name, (long Seconds, uint Nanoseconds) atime, (long Seconds, uint Nanoseconds) mtime)
    {
        ReadOnlySpan<long> times = [atime.Seconds, atime.Nanoseconds, mtime.Seconds, mtime.Nanoseconds];
        Check(SetTimes(handle, Terminated(name), times, OfLinkItself));
    }

    /// <summary>Reads an extended attribute without opening the file, which may be a device.</summary>
    /// <returns>Null if the file or its file system has none.</returns>
    public byte[]? AttributeOf(byte[] name, ReadOnlySpan<byte> attribute)
    {
        var needed = GetAttribute(PathOf(name), Terminated(attribute), [], 0);
        if (needed < 0 && LastError is NoAttribute or NotSupported)
        {
            return null;
        }

        var value = new byte[Check(needed)];
        return value[..(int)Check(GetAttribute(PathOf(name), Terminated(attribute), value, value.Length))];
    }

    /// <param name="value">Null removes it, if it is there.</param>
    public void ChangeAttribute(byte[] name, ReadOnlySpan<byte> attribute, byte[]? value)
    {
        if (value is not null)
        {
            Check(SetAttribute(PathOf(name), Terminated(attribute), value, value.Length, 0));
        }
        else if (RemoveAttribute(PathOf(name), Terminated(attribute)) < 0
            && LastError is not (NoAttribute or NotSupported))
        {
            Check(-1);
        }
    }

    /// <summary>Makes all that was written to its file system durable.</summary>
    public void SyncAll() => Check(SyncFileSystem(handle));

    public void Dispose() => handle.Dispose();

    // No call on extended attributes takes a directory's descriptor.
    private byte[] PathOf(byte[] name) =>
        [.. System.Text.Encoding.ASCII.GetBytes($"/proc/self/fd/{handle.DangerousGetHandle()}/"), .. name, 0];

    private static SafeFileHandle OpenIn(SafeFileHandle folder, byte[] name, int flags)
    {
        var descriptor = Open(folder, Terminated(name), flags | NoFollow | CloseOnExec, OwnerReadsAndWrites);
        return new((nint)Check(descriptor), ownsHandle: true);
    }
}

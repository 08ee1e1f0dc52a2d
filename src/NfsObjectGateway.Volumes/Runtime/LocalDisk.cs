using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Runtime;

internal sealed partial class LocalDisk : IDisk
{
    /// <summary>Opens a file for reading and writing, and creates it for its owner only.</summary>
    public static SafeFileHandle OpenPrivate(string path, FileMode mode, FileShare share = FileShare.ReadWrite)
    {
        var handle = File.OpenHandle(path, mode, FileAccess.ReadWrite, share);
        File.SetUnixFileMode(handle, UnixFileMode.UserRead | UnixFileMode.UserWrite);
        return handle;
    }

    public static void CreatePrivateDirectory(string path) =>
        Directory.CreateDirectory(path, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);

    public ValueTask SyncAsync(string path)
    {
        using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        Sync(file, path);
        return default;
    }

    public ValueTask WriteAsync(SafeFileHandle file, long offset, ReadOnlyMemory<byte> content)
    {
        RandomAccess.Write(file, content.Span, offset);
        Sync(file, "a file");
        return default;
    }

    public ValueTask CreateAsync(string path, ReadOnlyMemory<byte> content)
    {
        var partial = path + ".partial";
        try
        {
            using var file = OpenPrivate(partial, FileMode.Create);
            RandomAccess.Write(file, content.Span, 0);
            Sync(file, partial);
        }
        catch (IOException)
        {
            File.Delete(partial);
            throw;
        }

        Move(partial, path);
        return default;
    }

    public void Move(string from, string to)
    {
        if (Directory.Exists(from))
        {
            Directory.Move(from, to);
        }
        else
        {
            File.Move(from, to, overwrite: true);
        }

        Posix.SyncDirectory(Path.GetDirectoryName(to)!);
    }

    public (long Free, long Total) Measure(string directory)
    {
        var drive = new DriveInfo(directory);
        return (drive.AvailableFreeSpace, drive.TotalSize);
    }

    private static void Sync(SafeFileHandle file, string path)
    {
        if (DataSync(file) != 0)
        {
            throw new IOException($"fsync of {path} failed: {Marshal.GetLastPInvokeErrorMessage()}");
        }
    }

    [LibraryImport("libc", EntryPoint = "fdatasync", SetLastError = true)]
    private static partial int DataSync(SafeFileHandle file);
}

using System.Runtime.InteropServices;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Makes SQLite's writes below one directory fail as on a full disk, on this thread only.</summary>
/// <remarks>It replaces the system calls through the hook that SQLite's unix VFS has for tests.</remarks>
internal static unsafe partial class FullDisk
{
    private const int NoSpace = 28;

    // In sqlite3_vfs, on a 64-bit machine.
    private const int SetSystemCallOffset = 144;

    [ThreadStatic]
    private static string? folder;

    private static volatile Action<string>? beforeWrite;

    static FullDisk()
    {
        var vfs = FindVfs(null);
        var replace = *(delegate* unmanaged<byte*, byte*, void*, int>*)(vfs + SetSystemCallOffset);
        foreach (var name in new[] { "pwrite\0"u8.ToArray(), "pwrite64\0"u8.ToArray() })
        {
            fixed (byte* text = name)
            {
                Assert.Equal(0, replace(vfs, text, (delegate* unmanaged<int, void*, nuint, long, nint>)&Write));
            }
        }
    }

    /// <summary>The directory that is full, or null.</summary>
    public static string? Folder
    {
        get => folder;
        set => folder = value;
    }

    /// <summary>Is told the path of each write on any thread, and can hold it up.</summary>
    public static Action<string>? BeforeWrite
    {
        get => beforeWrite;
        set => beforeWrite = value;
    }

    [UnmanagedCallersOnly]
    private static nint Write(int descriptor, void* bytes, nuint length, long offset)
    {
        var isWatched = folder is not null || beforeWrite is not null;
        var path = (isWatched ? new FileInfo($"/proc/self/fd/{descriptor}").LinkTarget : null) ?? "";
        beforeWrite?.Invoke(path);
        if (folder is not null && path.StartsWith($"{folder}/", StringComparison.Ordinal))
        {
            Marshal.SetLastSystemError(NoSpace);
            return -1;
        }

        return SystemWrite(descriptor, bytes, length, offset);
    }

    [LibraryImport("e_sqlite3", EntryPoint = "sqlite3_vfs_find")]
    private static partial byte* FindVfs(byte* name);

    [LibraryImport("libc", EntryPoint = "pwrite64")]
    private static partial nint SystemWrite(int descriptor, void* bytes, nuint length, long offset);
}

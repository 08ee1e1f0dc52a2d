using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Storage;

/// <summary>The C library's calls on names within a directory. Every name is bytes that end in a zero.</summary>
internal static partial class LinuxCalls
{
    // Values of errno.
    public const int NotPermitted = 1;
    public const int NoEntry = 2;
    public const int NoFurtherData = 6;
    public const int NoAttribute = 61;
    public const int NotSupported = 95;

    // Flags of open(2).
    public const int WriteOnly = 0x1;
    public const int CreateNew = 0x40 | 0x80;
    public const int NonBlocking = 0x800;
    public const int CloseOnExec = 0x80000;

    /// <summary>AT_SYMLINK_NOFOLLOW.</summary>
    public const int OfLinkItself = 0x100;

    private const string Library = "libc";

    private static readonly bool IsArm = RuntimeInformation.ProcessArchitecture == Architecture.Arm64;

    public static int OnlyDirectory => IsArm ? 0x4000 : 0x10000;

    public static int NoFollow => IsArm ? 0x8000 : 0x20000;

    public static int LastError => Marshal.GetLastPInvokeError();

    public static byte[] Terminated(ReadOnlySpan<byte> name) => [.. name, 0];

    /// <exception cref="IOException">The call failed. Its <c>HResult</c> is the <c>errno</c>.</exception>
    public static long Check(long result) =>
        result >= 0 ? result : throw new IOException(Marshal.GetPInvokeErrorMessage(LastError), LastError);

    /// <param name="buffer">Zero, for the result to be allocated.</param>
    /// <returns>Null if the path leads nowhere.</returns>
    [LibraryImport(Library, EntryPoint = "realpath", StringMarshalling = StringMarshalling.Utf8)]
    public static partial string? RealPath(string path, nint buffer);

    [LibraryImport(Library, EntryPoint = "openat", SetLastError = true)]
    public static partial int Open(SafeFileHandle folder, byte[] name, int flags, uint mode);

    [LibraryImport(Library, EntryPoint = "statx", SetLastError = true)]
    public static partial int Status(SafeFileHandle folder, byte[] name, int flags, uint mask, Span<byte> status);

    [LibraryImport(Library, EntryPoint = "getdents64", SetLastError = true)]
    public static partial nint ReadDirectory(SafeFileHandle folder, Span<byte> entries, nint length);

    [LibraryImport(Library, EntryPoint = "readlinkat", SetLastError = true)]
    public static partial nint ReadLink(SafeFileHandle folder, byte[] name, Span<byte> target, nint length);

    [LibraryImport(Library, EntryPoint = "mkdirat", SetLastError = true)]
    public static partial int MakeDirectory(SafeFileHandle folder, byte[] name, uint mode);

    [LibraryImport(Library, EntryPoint = "mknodat", SetLastError = true)]
    public static partial int MakeNode(SafeFileHandle folder, byte[] name, uint mode, ulong device);

    [LibraryImport(Library, EntryPoint = "symlinkat", SetLastError = true)]
    public static partial int MakeSymbolicLink(byte[] target, SafeFileHandle folder, byte[] name);

    [LibraryImport(Library, EntryPoint = "linkat", SetLastError = true)]
    public static partial int Link(SafeFileHandle from, byte[] existing, SafeFileHandle to, byte[] name, int flags);

    [LibraryImport(Library, EntryPoint = "renameat", SetLastError = true)]
    public static partial int Rename(SafeFileHandle from, byte[] existing, SafeFileHandle to, byte[] name);

    [LibraryImport(Library, EntryPoint = "unlinkat", SetLastError = true)]
    public static partial int Unlink(SafeFileHandle folder, byte[] name, int flags);

    [LibraryImport(Library, EntryPoint = "fchownat", SetLastError = true)]
    public static partial int SetOwner(SafeFileHandle folder, byte[] name, uint uid, uint gid, int flags);

    [LibraryImport(Library, EntryPoint = "fchmodat", SetLastError = true)]
    public static partial int SetMode(SafeFileHandle folder, byte[] name, uint mode, int flags);

    /// <param name="times">Two of <c>struct timespec</c>, on a 64-bit machine.</param>
    [LibraryImport(Library, EntryPoint = "utimensat", SetLastError = true)]
    public static partial int SetTimes(SafeFileHandle folder, byte[] name, ReadOnlySpan<long> times, int flags);

    [LibraryImport(Library, EntryPoint = "flistxattr", SetLastError = true)]
    public static partial nint ListAttributes(SafeFileHandle file, Span<byte> names, nint length);

    [LibraryImport(Library, EntryPoint = "fgetxattr", SetLastError = true)]
    public static partial nint GetAttribute(SafeFileHandle file, byte[] name, Span<byte> value, nint length);

    [LibraryImport(Library, EntryPoint = "fsetxattr", SetLastError = true)]
    public static partial int SetAttribute(SafeFileHandle file, byte[] name, byte[] value, nint length, int flags);

    [LibraryImport(Library, EntryPoint = "lgetxattr", SetLastError = true)]
    public static partial nint GetAttribute(byte[] path, byte[] name, Span<byte> value, nint length);

    [LibraryImport(Library, EntryPoint = "lsetxattr", SetLastError = true)]
    public static partial int SetAttribute(byte[] path, byte[] name, byte[] value, nint length, int flags);

    [LibraryImport(Library, EntryPoint = "lremovexattr", SetLastError = true)]
    public static partial int RemoveAttribute(byte[] path, byte[] name);

    [LibraryImport(Library, EntryPoint = "lseek", SetLastError = true)]
    public static partial long Seek(SafeFileHandle file, long offset, int whence);

    [LibraryImport(Library, EntryPoint = "syncfs", SetLastError = true)]
    public static partial int SyncFileSystem(SafeFileHandle file);

    [LibraryImport(Library, EntryPoint = "geteuid")]
    public static partial uint Uid();

    [LibraryImport(Library, EntryPoint = "getegid")]
    public static partial uint Gid();
}

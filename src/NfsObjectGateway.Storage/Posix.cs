using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Storage;

/// <summary>System calls that .NET does not offer. A failure is an <see cref="IOException"/>.</summary>
internal static partial class Posix
{
    private const int ReadOnly = 0;
    private const uint Root = 0;
    private const int BlockSize = 512;

    // Values of errno.
    private const int Interrupted = 4;
    private const int AlreadyExists = 17;
    private const int NoSpace = 28;
    private const int QuotaExceeded = 122;

    /// <summary>On Linux, the <c>HResult</c> of a failed system call is its <c>errno</c>.</summary>
    public static bool IsOutOfSpace(IOException failure) => failure.HResult is NoSpace or QuotaExceeded;

    public static SafeFileHandle OpenDirectory(string path) => new(Check(Open(path, ReadOnly), path), ownsHandle: true);

    /// <summary>Makes the names that were created, renamed or removed in a directory survive a power loss.</summary>
    public static void SyncDirectory(string path)
    {
        using var directory = OpenDirectory(path);
        int result;
        do
        {
            result = Fsync((int)directory.DangerousGetHandle());
        }
        while (result < 0 && Marshal.GetLastPInvokeError() == Interrupted);
        Check(result, path);
    }

    /// <summary>Gives a file a second name unless that is taken. Unlike <c>File.Move</c>, this is one step.</summary>
    public static bool TryLink(string existing, string name)
    {
        var result = Link(existing, name);
        if (result < 0 && Marshal.GetLastPInvokeError() == AlreadyExists)
        {
            return false;
        }

        Check(result, name);
        return true;
    }

    /// <summary>The room that a file takes, which for a sparse one is less than its length.</summary>
    public static long AllocatedBytes(string path) =>
        StatusOf(path) is { } status ? status.Blocks * BlockSize : new FileInfo(path).Length;

    /// <summary>Says why root must not write beside a file: its owner could not use what root leaves there.</summary>
    /// <returns>Null unless this process is root, and the file is there and another user's.</returns>
    public static string? WhyNotAsRoot(string path)
    {
        if (!Environment.IsPrivilegedProcess || StatusOf(path) is not { Owner: not Root and var owner })
        {
            return null;
        }

        return $"{Path.GetDirectoryName(path)} belongs to user {owner}, who could not use the files that root would "
            + $"leave there. Run this with sudo -u '#{owner}', or first give it all to root with chown -R.";
    }

    private static (uint Owner, long Blocks)? StatusOf(string path)
    {
        // struct statx is the same on every architecture.
        const int StatusSize = 256;
        const int OwnerOffset = 20;
        const int BlocksOffset = 48;
        const int CurrentDirectory = -100;
        const uint WantOwner = 0x8;
        const uint WantBlocks = 0x400;

        Span<byte> status = stackalloc byte[StatusSize];
        if (Statx(CurrentDirectory, path, 0, WantOwner | WantBlocks, status) != 0)
        {
            return null;
        }

        return (BitConverter.ToUInt32(status[OwnerOffset..]), BitConverter.ToInt64(status[BlocksOffset..]));
    }

    private static int Check(int result, string path)
    {
        if (result >= 0)
        {
            return result;
        }

        var error = Marshal.GetLastPInvokeError();
        throw new IOException($"{Marshal.GetPInvokeErrorMessage(error)}: '{path}'", error);
    }

    [LibraryImport("libc", EntryPoint = "open", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Open(string path, int flags);

    [LibraryImport("libc", EntryPoint = "fsync", SetLastError = true)]
    private static partial int Fsync(int descriptor);

    [LibraryImport("libc", EntryPoint = "link", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Link(string existing, string name);

    [LibraryImport("libc", EntryPoint = "statx", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Statx(int directory, string path, int flags, uint mask, Span<byte> status);
}

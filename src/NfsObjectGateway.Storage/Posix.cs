using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Storage;

/// <summary>System calls that .NET does not offer. A failure is an <see cref="IOException"/>.</summary>
internal static partial class Posix
{
    private const int ReadOnly = 0;
    private const int Interrupted = 4;
    private const int AlreadyExists = 17;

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
        return (result == 0 || Marshal.GetLastPInvokeError() != AlreadyExists) && Check(result, name) == 0;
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
}

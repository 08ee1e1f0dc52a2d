using System.Runtime.InteropServices;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>The C library's name service: /etc/passwd and /etc/group, and what nsswitch.conf adds.</summary>
internal sealed unsafe partial class SystemNames : INameService
{
    private const string Library = "libc";

    // Values of errno.
    private const int NoEntry = 2;
    private const int NoSuchProcess = 3;
    private const int TooSmall = 34;

    /// <summary>A group's record lists all of its members.</summary>
    private const int LongestRecord = 16 << 20;

    private SystemNames()
    {
    }

    private delegate int Query(Record* record, byte* buffer, nuint length, out Record* found);

    public static SystemNames Instance { get; } = new();

    public uint? FindUserId(string name) => FindUser(name)?.Id;

    public uint? FindGroupId(string name) => name.Contains('\0')
        ? null
        : Find((record, buffer, length, out found) => GroupByName(name, record, buffer, length, out found))?.Id;

    public string? FindUserName(uint uid) =>
        Find((record, buffer, length, out found) => UserById(uid, record, buffer, length, out found))?.Name;

    public string? FindGroupName(uint gid) =>
        Find((record, buffer, length, out found) => GroupById(gid, record, buffer, length, out found))?.Name;

    public Account? FindAccount(string name)
    {
        if (FindUser(name) is not var (ownName, uid, gid))
        {
            return null;
        }

        // A list that is too short is answered with the length that it needs.
        var groups = new uint[64];
        var count = groups.Length;
        while (GroupsOf(ownName, gid, groups, ref count) < 0)
        {
            groups = count > groups.Length ? new uint[count] : throw new IOException("The groups cannot be listed.");
        }

        return new(uid, gid, groups[..count]);
    }

    private static (string Name, uint Id, uint Gid)? FindUser(string name) => name.Contains('\0')
        ? null
        : Find((record, buffer, length, out found) => UserByName(name, record, buffer, length, out found));

    private static (string Name, uint Id, uint Gid)? Find(Query query)
    {
        for (var length = 4 << 10; ; length *= 4)
        {
            fixed (byte* buffer = new byte[length])
            {
                Record record = default;
                var error = query(&record, buffer, (nuint)length, out var found);
                if (error is 0 or NoEntry or NoSuchProcess)
                {
                    return found is null ? null : (Marshal.PtrToStringUTF8(record.Name)!, record.Id, record.Gid);
                }

                if (error != TooSmall || length >= LongestRecord)
                {
                    throw new IOException(Marshal.GetPInvokeErrorMessage(error));
                }
            }
        }
    }

    [LibraryImport(Library, EntryPoint = "getpwnam_r", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int UserByName(string name, Record* record, byte* buffer, nuint length, out Record* found);

    [LibraryImport(Library, EntryPoint = "getpwuid_r")]
    private static partial int UserById(uint uid, Record* record, byte* buffer, nuint length, out Record* found);

    [LibraryImport(Library, EntryPoint = "getgrnam_r", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int GroupByName(string name, Record* record, byte* buffer, nuint length, out Record* found);

    [LibraryImport(Library, EntryPoint = "getgrgid_r")]
    private static partial int GroupById(uint gid, Record* record, byte* buffer, nuint length, out Record* found);

    [LibraryImport(Library, EntryPoint = "getgrouplist", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int GroupsOf(string user, uint gid, Span<uint> groups, ref int count);

    /// <summary><c>struct passwd</c>, or <c>struct group</c>, which begins alike and has one id.</summary>
    [StructLayout(LayoutKind.Sequential, Size = 48)]
    private struct Record
    {
        public nint Name;
        public nint Password;
        public uint Id;
        public uint Gid;
    }
}

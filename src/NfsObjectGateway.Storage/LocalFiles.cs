using Microsoft.Win32.SafeHandles;
using static NfsObjectGateway.Storage.LinuxCalls;

namespace NfsObjectGateway.Storage;

/// <summary>The real path, the holes and the extended attributes of a local file.</summary>
internal static class LocalFiles
{
    // Linux allows no longer list of names, and no longer value.
    private const int Longest = 64 << 10;

    /// <summary>Resolves the symbolic links in as much of a full path as exists.</summary>
    public static string WithoutLinks(string path) => RealPath(path, buffer: 0)
        ?? (Path.GetDirectoryName(path) is { } parent ? Path.Join(WithoutLinks(parent), Path.GetFileName(path)) : path);

    /// <summary>Gives the ranges that are not holes.</summary>
    public static List<(long Start, long End)> DataRanges(this SafeFileHandle file, long size)
    {
        const int ToData = 3, ToHole = 4;
        var ranges = new List<(long, long)>();
        for (var at = 0L; at < size;)
        {
            var start = Seek(file, at, ToData);
            if ((start < 0 && LastError == NoFurtherData) || Check(start) >= size)
            {
                break;
            }

            at = Math.Min(Check(Seek(file, start, ToHole)), size);
            ranges.Add((start, at));
        }

        return ranges;
    }

    /// <summary>Gives the names with their namespaces, such as <c>user.tag</c>.</summary>
    public static List<byte[]> AttributeNames(this SafeFileHandle file)
    {
        var needed = ListAttributes(file, [], 0);
        if (needed == 0 || (needed < 0 && LastError == NotSupported))
        {
            return [];
        }

        var list = new byte[Longest];
        var length = (int)Check(ListAttributes(file, list, list.Length));
        var names = new List<byte[]>();
        foreach (var name in list.AsSpan(0, Math.Max(length - 1, 0)).Split((byte)0))
        {
            names.Add(list[name]);
        }

        return names;
    }

    public static byte[] Attribute(this SafeFileHandle file, byte[] name)
    {
        var value = new byte[Check(GetAttribute(file, Terminated(name), [], 0))];
        return value[..(int)Check(GetAttribute(file, Terminated(name), value, value.Length))];
    }

    public static void ChangeAttribute(this SafeFileHandle file, byte[] name, byte[] value) =>
        Check(SetAttribute(file, Terminated(name), value, value.Length, 0));
}

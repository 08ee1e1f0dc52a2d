using System.Text;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>File system calls as the steps of a scenario: each is made by root and must succeed.</summary>
internal static class FileSteps
{
    public const int KiB = 1 << 10;
    public const int MiB = 1 << 20;

    public static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public static byte[] Noise(int length, int seed = 1)
    {
        var bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }

    public static byte[] Utf8(string text) => Encoding.UTF8.GetBytes(text);

    public static UnixFileMode Octal(string digits) => (UnixFileMode)Convert.ToInt32(digits, 8);

    /// <summary>Waits for something that background work brings about.</summary>
    public static async Task UntilAsync(Func<bool> holds)
    {
        using var limit = new CancellationTokenSource(TimeSpan.FromMinutes(2));
        while (!holds())
        {
            Assert.False(limit.IsCancellationRequested, "The condition never came to hold.");
            await Task.Delay(5, Cancel);
        }
    }

    public static Inode? Find(this IFileSystem files, string path)
    {
        files.GetAttributes(files.Root, out var inode);
        foreach (var name in path.Split('/', StringSplitOptions.RemoveEmptyEntries))
        {
            inode = inode is null ? null : files.Lookup(Caller.Root, inode.File, Utf8(name)).Value;
        }

        return inode;
    }

    public static Inode Stat(this IFileSystem files, string path) => Assert.IsType<Inode>(files.Find(path));

    public static Place Place(this IFileSystem files, string path)
    {
        var slash = path.LastIndexOf('/');
        return new Place(files.Stat(path[..Math.Max(slash, 0)]).File, Utf8(path[(slash + 1)..]));
    }

    public static FilePosition At(this IFileSystem files, string path, long offset) =>
        new(files.Stat(path).File, (ulong)offset);

    public static async Task<Inode> MakeAsync(
        this IFileSystem files, string path, FileType type = FileType.Regular, AttributeUpdate attributes = default)
    {
        var result = await files.CreateAsync(Caller.Root, files.Place(path), new NewFile(type, attributes), Cancel);
        Assert.Equal(FileStatus.Ok, result.Status);
        return result.File!;
    }

    public static async Task WriteAsync(this IFileSystem files, string path, long offset, byte[] data)
    {
        for (var done = 0; done < data.Length; done += MiB)
        {
            var piece = data.AsMemory(done, Math.Min(MiB, data.Length - done));
            var result = await files.WriteAsync(Caller.Root, files.At(path, offset + done), piece, false, Cancel);
            Assert.Equal(FileStatus.Ok, result.Status);
        }
    }

    public static async Task CommitAsync(this IFileSystem files, string path) =>
        Assert.Equal(FileStatus.Ok, (await files.CommitAsync(files.Stat(path).File, Cancel)).Status);

    /// <summary>Creates the file if need be, writes it from the start, and commits it.</summary>
    public static async Task SaveAsync(this IFileSystem files, string path, byte[] data)
    {
        _ = files.Find(path) ?? await files.MakeAsync(path);
        await files.WriteAsync(path, 0, data);
        await files.CommitAsync(path);
    }

    public static async Task<byte[]> LoadAsync(this IFileSystem files, string path)
    {
        var data = new byte[files.Stat(path).Size];
        Array.Fill(data, (byte)0xee);
        for (var done = 0; done < data.Length; done += MiB)
        {
            var piece = data.AsMemory(done, Math.Min(MiB, data.Length - done));
            var result = await files.ReadAsync(Caller.Root, files.At(path, done), piece, Cancel);
            Assert.Equal((FileStatus.Ok, piece.Length), (result.Status, result.Count));
        }

        return data;
    }

    public static async Task<FileStatus> TryReadAsync(this IFileSystem files, string path, long offset = 0) =>
        (await files.ReadAsync(Caller.Root, files.At(path, offset), new byte[1], Cancel)).Status;

    public static async Task AssertHoldsAsync(this IFileSystem files, string path, byte[] expected)
    {
        var actual = await files.LoadAsync(path);
        Assert.Equal(expected.Length, actual.Length);
        Assert.Equal(expected.Length, expected.AsSpan().CommonPrefixLength(actual));
    }

    public static async Task SetAsync(this IFileSystem files, string path, AttributeUpdate update)
    {
        var result = await files.SetAttributesAsync(Caller.Root, files.Stat(path).File, update, null, Cancel);
        Assert.Equal(FileStatus.Ok, result.Status);
    }

    public static Task TruncateAsync(this IFileSystem files, string path, long size) =>
        files.SetAsync(path, new AttributeUpdate { Size = (ulong)size });

    public static async Task RemoveAsync(this IFileSystem files, string path) => Assert.Equal(
        FileStatus.Ok, (await files.RemoveAsync(Caller.Root, files.Place(path), RemoveKind.Either, Cancel)).Status);

    public static async Task RenameAsync(this IFileSystem files, string from, string to) => Assert.Equal(
        FileStatus.Ok, (await files.RenameAsync(Caller.Root, files.Place(from), files.Place(to), Cancel)).Status);

    public static List<string> Names(this IFileSystem files, string path = "") =>
    [
        .. files.List(Caller.Root, files.Stat(path).File, 0, 4096).Value.Entries
            .Select(entry => Encoding.UTF8.GetString(entry.Name))
            .Order(StringComparer.Ordinal),
    ];
}

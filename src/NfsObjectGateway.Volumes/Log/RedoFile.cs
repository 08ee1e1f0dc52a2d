using System.Buffers.Binary;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>Holds on the disk the change sets since SQLite's last durable commit.</summary>
/// <remarks>
/// A commit writes a page for each table and directory that it touches, where this writes one for them all. The file's
/// two halves are written over in turn, so what follows the last group in each is stale. The checksums have a secret
/// seed, or file data in a stale part could pose as a group.
/// </remarks>
internal sealed class RedoFile : IDisposable
{
    private const int SeedSize = sizeof(long);

    private readonly VolumeEnvironment environment;
    private readonly SafeFileHandle file;
    private readonly int size;
    private readonly long seed;
    private readonly BinaryWriter writer = new(new MemoryStream());
    private int end = SeedSize;
    private int limit;
    private long lastInHalf;
    private long lastInOtherHalf;
    private bool hasFailed;

    private RedoFile(VolumeEnvironment environment, string path, int size, long seed)
    {
        (this.environment, this.size, this.seed, limit) = (environment, size, seed, size / 2);
        file = LocalDisk.OpenPrivate(path, FileMode.Open);
    }

    /// <summary>Replaces the last run's file, all of which must be durable in SQLite.</summary>
    /// <returns>Null if the disk has no room for it.</returns>
    public static async Task<RedoFile?> TryCreateAsync(VolumeSite site)
    {
        // Writing over blocks that exist spares each fsync the file system's own journal.
        var content = new byte[site.Options.Tuning.RedoSize];
        site.Environment.NewId().ToByteArray().AsSpan(0, SeedSize).CopyTo(content);
        try
        {
            await site.Environment.Disk.CreateAsync(site.Directory.Redo, content);
            return new(site.Environment, site.Directory.Redo, content.Length, Seed(content));
        }
        catch (IOException error)
        {
            site.Environment.Logger.RedoFailing(error.Message);
            return null;
        }
    }

    /// <summary>Gives the newest position, and the sets in order. Stale ones come first, with gaps.</summary>
    public static (LogPosition Position, List<EncodedSet> Sets) Read(string path)
    {
        var content = File.Exists(path) ? File.ReadAllBytes(path) : [];
        var middle = content.Length / 2;
        if (middle < SeedSize)
        {
            return (default, []);
        }

        return RedoGroup.Merge([
            .. RedoGroup.ReadRecords(content.AsMemory(SeedSize..middle), Seed(content), path),
            .. RedoGroup.ReadRecords(content.AsMemory(middle), Seed(content), path),
        ]);
    }

    /// <param name="last">The number of the group's last set.</param>
    /// <param name="committed">The number up to which sets are durable in SQLite, and so may be written over.</param>
    /// <returns>False if there is no room for the group, or the disk did not take it.</returns>
    public async ValueTask<bool> TryAppendAsync(RedoGroup group, long last, long committed)
    {
        if (group.Sets.Sum(set => (long)set.Length) > size / 2)
        {
            return false;
        }

        var record = group.ToRecord(writer, seed);
        if (end + record.Length > limit && lastInOtherHalf <= committed)
        {
            (end, limit) = limit == size ? (SeedSize, size / 2) : (size / 2, size);
            (lastInOtherHalf, lastInHalf) = (lastInHalf, 0);
        }

        if (end + record.Length > limit)
        {
            return false;
        }

        try
        {
            await environment.Disk.WriteAsync(file, end, record);
        }
        catch (IOException error)
        {
            // A file system that copies on write can be too full to overwrite. A commit takes this write's place.
            if (!hasFailed)
            {
                environment.Logger.RedoFailing(error.Message);
            }

            hasFailed = true;
            return false;
        }

        (end, lastInHalf) = (end + record.Length, last);
        return true;
    }

    public void Dispose()
    {
        writer.Dispose();
        file.Dispose();
    }

    private static long Seed(ReadOnlySpan<byte> content) => BinaryPrimitives.ReadInt64LittleEndian(content);
}

using System.Globalization;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>The gateway's files on its own disk, locked against other gateways while this is open.</summary>
internal sealed class DataDirectory : IDisposable
{
    public const string MendOwner = "If it belongs to this store's volume, write the id from the store's object "
        + "'volume' into its file volume-id.";

    private const string LockName = "lock";

    private readonly SafeFileHandle lockFile;
    private readonly IDisk disk;
    private int scratchFiles;

    private DataDirectory(string root, SafeFileHandle lockFile, IDisk disk)
    {
        Root = root;
        this.lockFile = lockFile;
        this.disk = disk;
    }

    public string Root { get; }

    public string Metadata => Path.Combine(Root, "metadata", "metadata.db");

    /// <summary>Whether there is a database, or anything that belongs to one.</summary>
    public bool HasMetadata => Directory.Exists(MetadataFolder) && Directory.GetFiles(MetadataFolder).Length > 0;

    public string Redo => RedoBeside(Metadata);

    public string Cache => Path.Combine(Root, "cache");

    /// <summary>Chunks that are published and wait for their upload.</summary>
    public string Staged => Path.Combine(Root, "staged");

    private string MetadataFolder => Path.Combine(Root, "metadata");

    // Whole and durable before the old metadata goes, so that no crash leaves neither.
    private string Successor => Path.Combine(Root, "metadata.next");

    private string Scratch => Path.Combine(Root, "scratch");

    private string Owner => Path.Combine(Root, "volume-id");

    /// <summary>The file whose presence says that the last run found a database damaged.</summary>
    public static string DamageNote(string database) => database + ".damaged";

    public static string RedoBeside(string database) => Path.Combine(Path.GetDirectoryName(database)!, "redo");

    public static DataDirectory Lock(string path, IDisk disk)
    {
        var root = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        var lockPath = Path.Combine(root, LockName);
        if (Posix.WhyNotAsRoot(lockPath) is { } reason)
        {
            throw new VolumeException($"The data directory {reason}");
        }

        try
        {
            if (!Directory.Exists(root))
            {
                LocalDisk.CreatePrivateDirectory(root);
                Posix.SyncDirectory(Path.GetDirectoryName(root)!);
            }

            return new(root, LocalDisk.OpenPrivate(lockPath, FileMode.OpenOrCreate, FileShare.None), disk);
        }
        catch (IOException error) when (error.HResult == 11)
        {
            // EWOULDBLOCK from flock.
            throw new VolumeException(
                $"The data directory {root} is in use by another gateway. Stop that one first, and any standby of it. "
                + "Only a different volume needs a different directory.");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new VolumeException(
                $"The data directory {root} cannot be written: {error.Message} Give another --data-dir.", error);
        }
    }

    /// <summary>The volume that this directory belongs to, or null if it is new.</summary>
    public Guid? ReadOwner()
    {
        if (File.Exists(Owner) && Guid.TryParse(File.ReadAllText(Owner), out var id))
        {
            return id;
        }

        if (File.Exists(Owner))
        {
            throw new VolumeException($"{Owner} is damaged, so the data directory names no volume. {MendOwner}");
        }

        if (new[] { MetadataFolder, Successor, Cache, Staged, Scratch }.FirstOrDefault(Path.Exists) is { } taken)
        {
            throw new VolumeException(
                $"The data directory {Root} holds {Path.GetFileName(taken)} but names no volume. "
                + $"Give an empty --data-dir. {MendOwner}");
        }

        return null;
    }

    /// <summary>In a directory that no gateway has used yet, the name of something that is there already.</summary>
    public string? FindForeignName() => File.Exists(Owner)
        ? null
        : Directory.EnumerateFileSystemEntries(Root)
            .Select(Path.GetFileName)
            .FirstOrDefault(name => name is not (LockName or "lost+found"));

    /// <summary>The free space that the read cache leaves for the metadata to grow into.</summary>
    public static long Headroom(long diskSize) => Math.Min(diskSize / 10, 2L << 30);

    /// <summary>
    /// Deletes from the read cache, oldest first, until the metadata has room to grow and to be copied.
    /// </summary>
    public void MakeRoom()
    {
        var (free, total) = disk.Measure(Root);
        var wanted = Headroom(total) + (File.Exists(Metadata) ? new FileInfo(Metadata).Length : 0);
        if (free >= wanted || !Directory.Exists(Cache))
        {
            return;
        }

        var files = new DirectoryInfo(Cache).GetFiles().OrderBy(file => file.LastWriteTimeUtc);
        foreach (var file in files.TakeWhile(_ => disk.Measure(Root).Free < wanted))
        {
            file.Delete();
        }
    }

    /// <summary>Empties the read cache, which belongs to the history of the metadata beside it.</summary>
    public void DropCache()
    {
        Array.ForEach(Directory.GetFiles(Cache), File.Delete);
        Posix.SyncDirectory(Cache);
    }

    public string StagedFile(long chunk) => Path.Combine(Staged, $"{chunk:x16}");

    public async Task ClaimAsync(Guid volume)
    {
        if (!File.Exists(Owner))
        {
            await disk.CreateAsync(Owner, System.Text.Encoding.ASCII.GetBytes($"{volume}\n"));
        }

        if (Directory.Exists(Scratch))
        {
            Directory.Delete(Scratch, recursive: true);
        }

        MakeRoom();
        foreach (var folder in new[] { Cache, Staged, Scratch })
        {
            LocalDisk.CreatePrivateDirectory(folder);
        }

        if (Directory.Exists(Successor) && !Directory.Exists(MetadataFolder))
        {
            disk.Move(Successor, MetadataFolder);
        }

        Discard(Successor);
        Posix.SyncDirectory(Root);
    }

    /// <summary>A place for a database that the next start throws away.</summary>
    public ScratchDatabase NewScratch() =>
        new(Path.Combine(Scratch, Interlocked.Increment(ref scratchFiles).ToString(CultureInfo.InvariantCulture)));

    /// <summary>Makes a closed scratch database the volume's metadata.</summary>
    /// <param name="makeWay">May move the old metadata elsewhere. Otherwise it is deleted.</param>
    public async Task InstallAsync(ScratchDatabase database, Action? makeWay)
    {
        // Closing leaves the write-ahead log behind if the disk had no room to fold it in.
        foreach (var file in Directory.GetFiles(database.Folder))
        {
            await disk.SyncAsync(file);
        }

        Posix.SyncDirectory(database.Folder);
        disk.Move(database.Folder, Successor);
        makeWay?.Invoke();
        Discard(MetadataFolder);
        disk.Move(Successor, MetadataFolder);
    }

    /// <summary>Moves the metadata, and perhaps the staged chunks, to where no later start touches them.</summary>
    public string SetAside(DateTimeOffset now, bool withStaged)
    {
        var stamp = now.UtcDateTime.ToString("yyyyMMdd'T'HHmmss'Z'", CultureInfo.InvariantCulture);
        var target = Enumerable.Range(1, int.MaxValue - 1)
            .Select(attempt => Path.Combine(Root, "set-aside", $"{stamp}-{attempt}"))
            .First(path => !Path.Exists(path));
        LocalDisk.CreatePrivateDirectory(target);

        // The metadata goes first: an outbox without its staged chunks would take them for uploaded.
        disk.Move(MetadataFolder, Path.Combine(target, "metadata"));
        Posix.SyncDirectory(Root);
        if (withStaged)
        {
            disk.Move(Staged, Path.Combine(target, "staged"));
            LocalDisk.CreatePrivateDirectory(Staged);
            Posix.SyncDirectory(Root);
        }

        return target;
    }

    public void Dispose() => lockFile.Dispose();

    private void Discard(string folder)
    {
        if (Directory.Exists(folder))
        {
            using var old = NewScratch();
            disk.Move(folder, Path.Combine(old.Folder, "old"));
        }
    }
}

/// <summary>A folder for one temporary database and its journal files.</summary>
internal sealed class ScratchDatabase : IDisposable
{
    public ScratchDatabase(string folder)
    {
        Folder = folder;
        LocalDisk.CreatePrivateDirectory(folder);
    }

    public string Folder { get; }

    public string Path => System.IO.Path.Combine(Folder, "metadata.db");

    public void Dispose()
    {
        if (Directory.Exists(Folder))
        {
            Directory.Delete(Folder, recursive: true);
        }
    }
}

using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Storage;

/// <summary>Keeps each object as a file under a local directory, which the first write creates.</summary>
internal sealed class DirectoryStore(string path) : IObjectStore
{
    /// <summary>An object is written and fsynced in this folder, and only then gets its name.</summary>
    private const string Incoming = ".incoming";

    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    /// <summary>The most folders that are remembered as durable. One that is forgotten is synced again.</summary>
    private const int MaxDurableFolders = 70_000;

    /// <summary>A page of a listing ends with the folder in which it reaches this many objects.</summary>
    private const int PageSize = 1000;

    /// <summary>A listing's continuation is the folders that are left, with this between them.</summary>
    private const char FolderSeparator = '\0';

    private static readonly TimeSpan AbandonedAfter = TimeSpan.FromHours(1);

    private readonly HashSet<string> durableFolders = [];
    private bool hasSwept;

    public string Location { get; } = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));

    /// <summary>Names that come before the start are read and dropped, but no request is paid for them.</summary>
    public bool SeeksInListings => true;

    public Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        RunAsync(() => Write(key, content.Span, replace: true), cancellation);

    public Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation) =>
        RunAsync(() => Write(key, content.Span, replace: false), cancellation);

    public Task<byte[]?> GetAsync(string key, CancellationToken cancellation) => RunAsync(() =>
    {
        using var file = TryOpen(key);
        if (file is null)
        {
            return null;
        }

        var content = new byte[RandomAccess.GetLength(file)];
        Array.Resize(ref content, Fill(file, 0, content));
        return content;
    }, cancellation);

    public Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation) =>
        RunAsync<int?>(() =>
        {
            using var file = TryOpen(key);
            return file is null ? null : Fill(file, offset, destination.Span);
        }, cancellation);

    public Task<ObjectPage> ListPageAsync(
        string folder, string? after, string? continuation, CancellationToken cancellation) =>
        RunAsync(() => ListPage(new(continuation?.Split(FolderSeparator) ?? [folder]), after), cancellation);

    public Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation) => RunAsync(() =>
    {
        foreach (var folder in keys.Select(PathOf).GroupBy(Path.GetDirectoryName))
        {
            if (Directory.Exists(folder.Key))
            {
                folder.ToList().ForEach(File.Delete);
                Posix.SyncDirectory(folder.Key);
            }
        }

        return true;
    }, cancellation);

    public void Dispose()
    {
    }

    private static int Fill(SafeFileHandle file, long offset, Span<byte> destination)
    {
        var filled = 0;
        while (RandomAccess.Read(file, destination[filled..], offset + filled) is > 0 and var count)
        {
            filled += count;
        }

        return filled;
    }

    private ObjectPage ListPage(Queue<string> folders, string? after)
    {
        List<ObjectInfo> objects = [];
        while (objects.Count < PageSize && folders.TryDequeue(out var folder))
        {
            foreach (var entry in EntriesOf(folder))
            {
                var key = folder + entry.Name;
                if (entry is FileInfo file && KeyOrder.IsAfter(key, after) && file.Exists)
                {
                    objects.Add(new ObjectInfo(key, file.Length));
                }
                else if (entry is DirectoryInfo && key is not (Incoming or "lost+found"))
                {
                    folders.Enqueue(key + "/");
                }
            }
        }

        return new ObjectPage(objects, folders.Count > 0 ? string.Join(FolderSeparator, folders) : null);
    }

    private bool Write(string key, ReadOnlySpan<byte> content, bool replace)
    {
        if (Posix.WhyNotAsRoot(Path.Join(Location, Incoming)) is { } reason)
        {
            throw new StoreException(StoreFault.Refused, $"The store {reason}");
        }

        var target = PathOf(key);
        var folder = Path.GetDirectoryName(target)!;
        var staged = Path.Join(Location, Incoming, Guid.NewGuid().ToString("N"));
        CreateFolder(folder);
        CreateFolder(Path.Join(Location, Incoming));
        SweepOnce();
        try
        {
            using (var file = File.OpenHandle(staged, FileMode.CreateNew, FileAccess.Write))
            {
                RandomAccess.Write(file, content, 0);
                RandomAccess.FlushToDisk(file);
            }

            var written = true;
            if (replace)
            {
                File.Move(staged, target, overwrite: true);
            }
            else
            {
                written = Posix.TryLink(staged, target);
            }

            // Also when the key was taken: the attempt that took it may have died before this step.
            Posix.SyncDirectory(folder);
            return written;
        }
        finally
        {
            File.Delete(staged);
        }
    }

    /// <summary>Creates a folder and those above it, and makes their names durable whoever created them.</summary>
    private void CreateFolder(string folder)
    {
        lock (durableFolders)
        {
            var aboveStore = folder.Length < Location.Length;
            if (durableFolders.Contains(folder) || (aboveStore && Directory.Exists(folder)))
            {
                return;
            }

            if (Path.GetDirectoryName(folder) is { } parent)
            {
                CreateFolder(parent);
                Directory.CreateDirectory(folder, OwnerOnly);
                Posix.SyncDirectory(parent);
            }

            if (durableFolders.Count == MaxDurableFolders)
            {
                durableFolders.Clear();
            }

            durableFolders.Add(folder);
        }
    }

    /// <summary>Removes what crashes left half written. Newer files may belong to another process.</summary>
    private void SweepOnce()
    {
        if (Interlocked.Exchange(ref hasSwept, true))
        {
            return;
        }

        foreach (var file in EntriesOf(Incoming))
        {
            if (DateTime.UtcNow - file.LastWriteTimeUtc > AbandonedAfter)
            {
                file.Delete();
            }
        }
    }

    private FileSystemInfo[] EntriesOf(string folder)
    {
        try
        {
            return new DirectoryInfo(Path.Join(Location, folder)).GetFileSystemInfos();
        }
        catch (DirectoryNotFoundException) when (!File.Exists(Location))
        {
            return [];
        }
    }

    private SafeFileHandle? TryOpen(string key)
    {
        try
        {
            return File.OpenHandle(PathOf(key), share: FileShare.ReadWrite | FileShare.Delete);
        }
        catch (IOException e) when (e is FileNotFoundException or DirectoryNotFoundException && !File.Exists(Location))
        {
            return null;
        }
    }

    private string PathOf(string key)
    {
        if (key.Split('/').Any(part => part is "" or "." or ".."))
        {
            throw new ArgumentException($"'{key}' is not an object key.", nameof(key));
        }

        return Path.Join(Location, key);
    }

    private Task<T> RunAsync<T>(Func<T> call, CancellationToken cancellation) => Task.Run(() =>
    {
        try
        {
            return call();
        }
        catch (IOException e) when (File.Exists(Location))
        {
            throw new StoreException(
                StoreFault.Refused, $"The store {Location} is a file. Give --store a directory or an s3:// URL.", e);
        }
        catch (IOException e) when (Posix.IsOutOfSpace(e))
        {
            throw new StoreException(
                StoreFault.Full, $"The store is full: the disk or quota of {Location} has no room. Make some.", e);
        }
        catch (IOException e)
        {
            throw new StoreException(
                StoreFault.Unavailable,
                $"Cannot use the store {Location}: {e.Message.TrimEnd('.')}. Check its disk.",
                e);
        }
        catch (UnauthorizedAccessException e)
        {
            throw new StoreException(
                StoreFault.Refused,
                $"User {Environment.UserName} may not use the store {Location}. Change its owner, or --store.",
                e);
        }
    }, cancellation);
}

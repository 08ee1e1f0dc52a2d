using System.Globalization;
using System.IO.Hashing;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Plain chunk data on the local disk. It outlives restarts, and any fault in it is only a miss.</summary>
/// <remarks>
/// A chunk is on probation until it has been read more than once over, and those on probation go first. So a scan or
/// a large write does not push out the data in constant use. Only what was fetched ahead of a reader, who has not come
/// to it yet, may take the place of some of that data.
/// </remarks>
internal sealed class ChunkCache : IDisposable
{
    // Each entry counts as at least this much, which bounds their number.
    private const long SmallestCharge = Chunk.FrameSize;

    // How many entries an eviction looks through for one that no reader is about to need.
    private const int MostSpared = 256;

    private static readonly TimeSpan ReaderPatience = TimeSpan.FromSeconds(10);

    private readonly VolumeSite site;
    private readonly BufferPool buffers;
    private readonly RankedLock gate = new(LockRank.ChunkCache);
    private readonly string folder;
    private readonly long seed;
    private readonly Dictionary<long, Entry> entries = [];
    private readonly LinkedList<Entry> probation = [];
    private readonly LinkedList<Entry> favoured = [];
    private readonly LinkedList<Entry> open = [];
    private long favouredBytes;
    private long limit;
    private long reserved;
    private long damage;
    private bool isDisposed;

    public ChunkCache(VolumeSite site, BufferPool buffers)
    {
        this.site = site;
        this.buffers = buffers;
        folder = site.Directory.Cache;
        seed = SeedOf(site);
        var files = new DirectoryInfo(folder).EnumerateFiles();
        foreach (var file in files.OrderBy(file => file.LastWriteTimeUtc)
            .ThenBy(file => file.Name, StringComparer.Ordinal))
        {
            if (long.TryParse(file.Name, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out var id))
            {
                Charge(Add(id), Posix.AllocatedBytes(file.FullName));
            }
        }

        FitToDisk();
    }

    public long Bytes { get; private set; }

    /// <summary>What it may hold now: its size, or less on a full disk.</summary>
    public long Limit => Volatile.Read(ref limit);

    /// <summary>How much of that may be data in constant use.</summary>
    public long FavouredLimit => Limit / 5 * 4;

    /// <summary>How often a read found the cache damaged.</summary>
    public long Damage => Volatile.Read(ref damage);

    /// <summary>Opens the cached copy of a chunk, if there is one, while no volume is open.</summary>
    public static CacheFile? TryOpenFile(VolumeSite site, Chunk chunk)
    {
        var path = PathOf(site.Directory.Cache, chunk.Id.Value);
        return File.Exists(path) ? new CacheFile(path, chunk, SeedOf(site)) : null;
    }

    public bool HasFrame(Chunk chunk, int frame)
    {
        using (gate.Enter())
        {
            return entries.TryGetValue(chunk.Id.Value, out var entry) && Open(entry, chunk)?.HasFrame(frame) == true;
        }
    }

    /// <summary>Reads a range if all of it is cached. Otherwise the destination may hold anything.</summary>
    public bool TryRead(Chunk chunk, int offset, Span<byte> destination)
    {
        CacheFile? file;
        using (gate.Enter())
        {
            file = entries.TryGetValue(chunk.Id.Value, out var entry) ? Open(entry, chunk) : null;
            if (file is null || !file.Has(offset, destination.Length))
            {
                return false;
            }

            // Frames can be read before their writer has charged them. Against too small a size, a first reading
            // would count as a repeated one, and a scan would pass for data in constant use.
            if (entry!.Place.List == probation)
            {
                Charge(entry, file.Bytes);
            }

            Touch(entry, destination.Length);
            if (offset + destination.Length >= entry.Ahead?.End)
            {
                entry.Ahead = null;
            }
        }

        try
        {
            if (TryReadPages(file, chunk, offset, destination))
            {
                return true;
            }

            Interlocked.Increment(ref damage);
            site.Environment.Logger.CacheDamaged(Keys.Chunk(chunk.Id));
        }
        catch (ObjectDisposedException)
        {
            // It was evicted meanwhile.
        }
        catch (IOException)
        {
            Remove(chunk.Id);
        }

        return false;
    }

    /// <summary>Keeps pieces of whole frames that follow each other, if the disk takes them.</summary>
    /// <param name="isAhead">Whether a reader is expected to come for them soon.</param>
    public void Write(Chunk chunk, int offset, IReadOnlyList<ReadOnlyMemory<byte>> pieces, bool isAhead = false)
    {
        var length = pieces.Sum(piece => piece.Length);
        Entry? entry;
        CacheFile? file;
        using (gate.Enter())
        {
            if (isDisposed || limit < length)
            {
                return;
            }

            entry = entries.GetValueOrDefault(chunk.Id.Value) ?? Add(chunk.Id.Value);
            file = Open(entry, chunk);
            if (isAhead)
            {
                entry.Ahead = (Math.Max(entry.Ahead?.End ?? 0, offset + length), site.Environment.Time.GetTimestamp());
            }
        }

        try
        {
            file?.Write(offset, pieces);
        }
        catch (ObjectDisposedException)
        {
            // It was closed meanwhile, and what was written still takes room.
        }
        catch (IOException)
        {
            Remove(chunk.Id);
            FitToDisk();
            return;
        }

        using (gate.Enter())
        {
            if (entry.Place.List is not null)
            {
                Charge(entry, file?.Bytes ?? 0);
            }
        }

        Evict();
    }

    /// <summary>Treats a chunk as one in constant use, whether or not any of it is here yet.</summary>
    public void Favour(Chunk chunk)
    {
        using (gate.Enter())
        {
            var entry = entries.GetValueOrDefault(chunk.Id.Value) ?? Add(chunk.Id.Value);
            Charge(entry, 0);
            Touch(entry, bytesRead: 2 * (chunk.Length + SmallestCharge));
        }

        Evict();
    }

    public void Remove(ChunkId chunk)
    {
        using (gate.Enter())
        {
            if (!entries.TryGetValue(chunk.Value, out var entry))
            {
                return;
            }

            Forget(entry);
        }

        Delete(chunk.Value);
    }

    /// <summary>Shrinks the cache as far as it takes to leave this much more of the disk free.</summary>
    public void Reserve(long bytes)
    {
        Volatile.Write(ref reserved, bytes);
        FitToDisk();
    }

    public void Clear()
    {
        List<long> ids;
        using (gate.Enter())
        {
            ids = [.. entries.Keys];
        }

        ids.ForEach(id => Remove(new ChunkId(id)));
    }

    private void FitToDisk()
    {
        var (free, total) = site.Environment.Disk.Measure(folder);
        var headroom = Math.Max(DataDirectory.Headroom(total), total / 100 * site.Options.KeepFreePercent);
        using (gate.Enter())
        {
            limit = Math.Clamp(Bytes + free - headroom - reserved, 0, site.Options.CacheSize);
        }

        Evict();
    }

    public void Dispose()
    {
        using (gate.Enter())
        {
            isDisposed = true;
            while (open.First is { } node)
            {
                Close(node.Value);
            }
        }
    }

    private bool TryReadPages(CacheFile file, Chunk chunk, int offset, Span<byte> destination)
    {
        var start = offset - (offset % CacheFile.PageSize);
        var length = Math.Min(CacheFile.RoundUp(offset + destination.Length), chunk.Length) - start;
        if (length == destination.Length)
        {
            return file.TryRead(start, destination);
        }

        using var pages = buffers.Borrow(length);
        return file.TryRead(start, pages.Span)
            && pages.Span.Slice(offset - start, destination.Length).TryCopyTo(destination);
    }

    private Entry Add(long id)
    {
        var entry = entries[id] = new Entry(id);
        probation.AddLast(entry.Place);
        return entry;
    }

    private CacheFile? Open(Entry entry, Chunk chunk)
    {
        if (entry.File is not null)
        {
            open.Remove(entry.OpenPlace);
        }
        else
        {
            try
            {
                entry.File = isDisposed ? null : new CacheFile(PathOf(folder, entry.Id), chunk, seed);
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException)
            {
                return null;
            }
        }

        if (entry.File is not null)
        {
            open.AddLast(entry.OpenPlace);
        }

        if (open.Count > site.Options.Budget.OpenCacheFiles)
        {
            Close(open.First!.Value);
        }

        return entry.File;
    }

    private void Close(Entry entry)
    {
        if (entry.File is not null)
        {
            open.Remove(entry.OpenPlace);
            entry.File.Dispose();
            entry.File = null;
        }
    }

    private void Touch(Entry entry, long bytesRead)
    {
        entry.BytesRead += bytesRead;
        Place(entry, entry.BytesRead > entry.Bytes + (entry.Bytes / 2) ? favoured : probation);
        while (favouredBytes > FavouredLimit && favoured.First is { } coldest)
        {
            coldest.Value.BytesRead = 0;
            Place(coldest.Value, probation);
        }
    }

    private void Place(Entry entry, LinkedList<Entry>? list)
    {
        favouredBytes += (list == favoured ? entry.Bytes : 0) - (entry.Place.List == favoured ? entry.Bytes : 0);
        entry.Place.List?.Remove(entry.Place);
        list?.AddLast(entry.Place);
    }

    private void Charge(Entry entry, long bytes)
    {
        var growth = Math.Max(Math.Max(bytes, SmallestCharge) - entry.Bytes, 0);
        entry.Bytes += growth;
        Bytes += growth;
        favouredBytes += entry.Place.List == favoured ? growth : 0;
    }

    private void Forget(Entry entry)
    {
        Close(entry);
        Place(entry, null);
        entries.Remove(entry.Id);
        Bytes -= entry.Bytes;
    }

    private void Evict()
    {
        while (true)
        {
            Entry victim;
            using (gate.Enter())
            {
                if (Bytes <= limit)
                {
                    return;
                }

                victim = ChooseVictim();
                Forget(victim);
            }

            Delete(victim.Id);
        }
    }

    private Entry ChooseVictim()
    {
        if (probation.Take(MostSpared).FirstOrDefault(entry => !IsAwaited(entry)) is { } spent)
        {
            return spent;
        }

        return (favouredBytes > limit / 4 ? favoured.First : probation.First ?? favoured.First)!.Value;
    }

    private bool IsAwaited(Entry entry) =>
        entry.Ahead is var (_, since) && site.Environment.Time.GetElapsedTime(since) < ReaderPatience;

    private void Delete(long id)
    {
        try
        {
            File.Delete(PathOf(folder, id));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The next start counts the file and evicts it again.
        }
    }

    private static long SeedOf(VolumeSite site) => (long)XxHash3.HashToUInt64(site.Bucket.Id.ToByteArray());

    private static string PathOf(string folder, long id) => Path.Combine(folder, $"{id:x16}");

    private sealed class Entry
    {
        public Entry(long id)
        {
            Id = id;
            Place = new(this);
            OpenPlace = new(this);
        }

        public long Id { get; }

        public LinkedListNode<Entry> Place { get; }

        public LinkedListNode<Entry> OpenPlace { get; }

        public CacheFile? File { get; set; }

        public long Bytes { get; set; }

        public long BytesRead { get; set; }

        /// <summary>How far it was fetched ahead of a reader, and when. Null once a read has got that far.</summary>
        public (int End, long Since)? Ahead { get; set; }
    }
}

using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Holds written data in bounded memory until a flush publishes it.</summary>
/// <remarks>
/// Data leaves only by being published, truncated or deleted. So the write verifier holds for the whole run.
/// </remarks>
internal sealed class WriteBackCache
{
    private readonly Tuning tuning;
    private readonly TimeProvider time;
    private readonly VolumeLock gate;
    private readonly BufferPool buffers;
    private readonly Dictionary<InodeId, DirtyFile> files = [];
    private readonly LinkedList<DirtyFile> waiting = [];
    private readonly Dictionary<InodeId, int> paused = [];
    private readonly Condition room;
    private readonly Action<byte[]> free;

    public WriteBackCache(VolumeOptions options, VolumeEnvironment environment, VolumeLock gate, BufferPool buffers)
    {
        tuning = options.Tuning;
        time = environment.Time;
        this.gate = gate;
        this.buffers = buffers;
        room = gate.NewCondition();
        Limit = options.Budget.DirtyBytes;
        free = Free;
    }

    public long Limit { get; }

    /// <summary>The memory that buffers take.</summary>
    public long Memory { get; private set; }

    /// <summary>The bytes that no flush has taken yet.</summary>
    public long PendingBytes { get; private set; }

    /// <summary>The files with pending data, roughly the oldest first.</summary>
    public IEnumerable<DirtyFile> Waiting => waiting;

    public IEnumerable<DirtyFile> All => files.Values;

    public DirtyFile? LongestWaiting => waiting.First?.Value;

    public bool HasBlockedWriters => room.Waiting > 0;

    public DirtyFile? Find(InodeId inode)
    {
        gate.AssertHeld();
        return files.Count == 0 ? null : files.GetValueOrDefault(inode);
    }

    /// <summary>Takes a buffer for a write, if there is room.</summary>
    public WriteBuffer? TryReserve(InodeId inode, int length)
    {
        // The last eighth is kept for files with little dirty data, so that a stream cannot hold up small files.
        var capacity = BufferPool.Capacity(length);
        var file = Find(inode);
        var isSmall = (file?.Pending.Bytes ?? 0) + length <= tuning.InlineSize
            && file?.Flushing.Count is null or 0;
        if (IsPaused(inode) || (Memory > 0 && Memory + capacity > (isSmall ? Limit : Limit / 8 * 7)))
        {
            return null;
        }

        Memory += capacity;
        return new WriteBuffer(buffers.Rent(length), time.GetTimestamp(), free);
    }

    /// <summary>Waits for a buffer, and gives null if none comes in time.</summary>
    public async ValueTask<WriteBuffer?> ReserveAsync(InodeId inode, int length, CancellationToken cancellation)
    {
        WriteBuffer? buffer = null;
        bool TryTake()
        {
            buffer = TryReserve(inode, length);
            return buffer is not null;
        }

        await room.WaitAsync(TryTake, tuning.RoomPatience, cancellation);
        return buffer;
    }

    /// <param name="visible">The file's attributes after the write.</param>
    public DirtyFile Write(Inode visible, Segment segment)
    {
        gate.AssertHeld();
        if (!files.TryGetValue(visible.Id, out var file))
        {
            file = new DirtyFile(visible);
            files.Add(visible.Id, file);
        }

        if (file.Waiting is null)
        {
            file.PendingSince = segment.Buffer.Since;
            file.Waiting = waiting.AddLast(file);
        }

        file.Visible = visible;
        PendingBytes -= file.Pending.Bytes;
        file.Pending.Put(segment);
        PendingBytes += file.Pending.Bytes;
        return file;
    }

    /// <summary>Moves pending data of a file into a flush, until that has the given length.</summary>
    public void Move(DirtyFile file, Flush flush, int limit)
    {
        gate.AssertHeld();
        PendingBytes -= file.Pending.Bytes;
        flush.Take(file, limit);
        PendingBytes += file.Pending.Bytes;
        StopWaiting(file);
        if (!file.Pending.IsEmpty)
        {
            file.PendingSince = long.MaxValue;
            foreach (var segment in file.Pending.All)
            {
                file.PendingSince = Math.Min(file.PendingSince, segment.Buffer.Since);
            }

            file.Waiting = waiting.AddLast(file);
        }
    }

    /// <summary>Lets go of a flush that is published.</summary>
    public void Finish(Flush flush)
    {
        gate.AssertHeld();
        foreach (var part in flush.Parts)
        {
            part.Segments.Clear();
            part.File.Flushing.RemoveAt(0);
            DropIfIdle(part.File);
        }

        flush.Content.ForEach(segment => segment.Buffer.Release());
        flush.IsPublished = true;
        OfferRoom();
    }

    /// <summary>Discards a file's dirty data from an offset on.</summary>
    public void Truncate(DirtyFile file, long size)
    {
        gate.AssertHeld();
        PendingBytes -= file.Pending.Bytes;
        foreach (var layer in file.Layers)
        {
            layer.Remove(size, long.MaxValue);
        }

        PendingBytes += file.Pending.Bytes;
        if (file.Pending.IsEmpty)
        {
            StopWaiting(file);
        }

        DropIfIdle(file);
        OfferRoom();
    }

    /// <summary>Holds back writes to a file, so that a call can find it clean.</summary>
    public void Pause(InodeId inode)
    {
        gate.AssertHeld();
        paused[inode] = paused.GetValueOrDefault(inode) + 1;
    }

    public void Resume(InodeId inode)
    {
        gate.AssertHeld();
        paused[inode]--;
        if (paused[inode] == 0)
        {
            paused.Remove(inode);
            OfferRoom();
        }
    }

    public bool IsPaused(InodeId inode) => paused.Count > 0 && paused.ContainsKey(inode);

    /// <summary>Call after buffers were released.</summary>
    public void OfferRoom() => room.Pulse();

    private void StopWaiting(DirtyFile file)
    {
        if (file.Waiting is not null)
        {
            waiting.Remove(file.Waiting);
            file.Waiting = null;
        }
    }

    private void DropIfIdle(DirtyFile file)
    {
        if (file.Pending.IsEmpty && file.Flushing.Count == 0)
        {
            files.Remove(file.Visible.Id);
        }
    }

    private void Free(byte[] array)
    {
        Memory -= array.Length;
        buffers.Return(array);
    }
}

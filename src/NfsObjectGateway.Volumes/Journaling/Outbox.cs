using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>The change sets that the log does not hold yet, in order.</summary>
internal sealed class Outbox(VolumeLock gate)
{
    private readonly Queue<Item> items = [];
    private readonly Dictionary<ChunkId, int> staged = [];

    public long Bytes { get; private set; }

    /// <summary>The size of the chunks that are published but not uploaded.</summary>
    public long StagedBytes { get; private set; }

    /// <summary>Whether the first set may be shipped.</summary>
    public bool IsReady => items.TryPeek(out var item) && MayShip(item);

    /// <summary>The timestamp at which the oldest data in any set was written.</summary>
    public long? Since => items.Count == 0 ? null : items.Min(item => item.Since);

    public void Add(EncodedSet encoded, long since)
    {
        gate.AssertHeld();
        var chunk = encoded.Set.Changes is [PutChunk put, ..] ? put.Chunk.Id : (ChunkId?)null;
        items.Enqueue(new Item(encoded.Set.Number, encoded.Bytes, chunk, since));
        Bytes += encoded.Bytes.Length;
    }

    /// <summary>Holds back the set that names a chunk, and all after it, until the chunk is uploaded.</summary>
    public void Stage(Chunk chunk)
    {
        gate.AssertHeld();
        staged.Add(chunk.Id, chunk.StoredLength);
        StagedBytes += chunk.StoredLength;
    }

    public void Unstage(ChunkId chunk)
    {
        gate.AssertHeld();
        staged.Remove(chunk, out var length);
        StagedBytes -= length;
    }

    /// <summary>Gives the first sets that may be shipped together.</summary>
    public List<byte[]> Peek(long upTo, int mostBytes)
    {
        gate.AssertHeld();
        var sets = new List<byte[]>();
        var bytes = 0L;
        foreach (var item in items)
        {
            if (item.Number > upTo || bytes >= mostBytes || !MayShip(item))
            {
                break;
            }

            sets.Add(item.Bytes);
            bytes += item.Bytes.Length;
        }

        return sets;
    }

    public void Trim(long upTo)
    {
        gate.AssertHeld();
        while (items.TryPeek(out var item) && item.Number <= upTo)
        {
            Bytes -= items.Dequeue().Bytes.Length;
        }
    }

    private bool MayShip(Item item) => item.Chunk is not { } chunk || !staged.ContainsKey(chunk);

    private readonly record struct Item(long Number, byte[] Bytes, ChunkId? Chunk, long Since);
}

using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Copying;

/// <summary>The log of a copy. Each run puts a fence in it, and at the end one object that names its image.</summary>
/// <remarks>
/// So one conditional PUT changes over from the last copy to this one, and a run and a gateway fence each other as two
/// gateways do. A run's writer id is marked, which tells whether anything else has written here.
/// </remarks>
internal sealed class CopyLog
{
    private readonly VolumeBucket bucket;
    private readonly LogStore log;

    public CopyLog(VolumeSite target)
    {
        bucket = target.Bucket;
        log = new LogStore(bucket);
        Writer = new Guid([.. Mark, .. target.Environment.NewId().ToByteArray().AsSpan(Mark.Length)]);
    }

    public Guid Writer { get; }

    /// <summary>The slot of this run's fence.</summary>
    public long Fence { get; private set; }

    private static ReadOnlySpan<byte> Mark => "nfsgcopy"u8;

    /// <exception cref="VolumeException">The destination holds something else. Nothing is changed then.</exception>
    public async Task BeginAsync(CancellationToken cancellation)
    {
        var location = bucket.Store.Location;
        if (await bucket.Store.GetAsync(Keys.Volume, cancellation) is { } stored
            && VolumeMarker.Decode(stored, location).Id != bucket.Id)
        {
            throw new VolumeException($"{location} holds another volume. Copy to an empty prefix or directory.");
        }

        var head = await log.FindHeadAsync(0, cancellation);
        if (head == 0 && await bucket.Store.FirstKeyAsync("", cancellation) is { } other)
        {
            throw new VolumeException(
                $"{location} is no copy, and holds '{other}'. Copy to an empty prefix or directory.");
        }

        if (head > 0 && !IsOfCopy(await log.InspectAsync(head, cancellation)))
        {
            throw WrittenTo();
        }

        Fence = head + 1;
        if (!await log.TryWriteAsync(Fence, Encode(LogObject.Fence(Writer), Fence), null, cancellation))
        {
            throw WrittenTo();
        }
    }

    /// <summary>Makes an image, which lies at this run's fence, the copy's state.</summary>
    public async Task CommitAsync(Checkpoint image, CancellationToken cancellation)
    {
        var resumption = new Resumption(image.Id, UnsoundFrom: Fence, IsAfterBreak: true);
        Change[] changes = [new PutCheckpoint(image), resumption.Put()];
        var set = new ChangeSet(image.Position.LastChange + 1, image.Time, changes);
        var naming = LogObject.After(image.Position, LogKind.Changes, [ChangeCodec.Encode(set)]);
        if (!await log.TryWriteAsync(Fence + 1, Encode(naming, Fence + 1), null, cancellation))
        {
            throw WrittenTo();
        }
    }

    /// <summary>Whether an object is one with which an earlier run named its image. Fences stay for good.</summary>
    public bool IsOutdated(string key, long size) =>
        Keys.ParseLog(key) < Fence && size != Encode(LogObject.Fence(Writer), Fence).Length;

    private static bool IsOfCopy(LogSlot slot) => slot.Object?.Writer.ToByteArray().AsSpan().StartsWith(Mark) == true;

    private ReadOnlyMemory<byte> Encode(LogObject next, long sequence) =>
        next.Encode(bucket, sequence, Compression.None).Bytes;

    private VolumeException WrittenTo() => new(
        $"{bucket.Store.Location} has been written to by a gateway or by another copy, or the end of its log is "
        + "damaged. It is left as it is. Copy to an empty prefix or directory.");
}

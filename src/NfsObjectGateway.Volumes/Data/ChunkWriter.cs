using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>Makes chunks out of plain bytes, and leaves a copy in the read cache.</summary>
internal sealed class ChunkWriter(
    VolumeOptions options,
    VolumeBucket bucket,
    LinkEstimate link,
    Lifetime lifetime,
    EpochCounter ids,
    BufferPool buffers,
    ChunkCache cache,
    Staging staging)
{
    private const int Stripe = 16 * Chunk.FrameSize;

    private readonly Slots slots = new(options.Budget.Uploads, lifetime);

    /// <summary>
    /// Completes when the chunk is in the bucket or, where that is allowed, durable on the local disk.
    /// </summary>
    public async Task<Chunk> WriteAsync(List<ReadOnlyMemory<byte>> content, bool mayStage)
    {
        using var slot = await slots.TakeAsync();
        var length = content.Sum(piece => piece.Length);
        var chunk = new Chunk(new ChunkId(ids.Next()), length, new int[Chunk.FramesIn(length)]);
        using var buffer = buffers.Borrow(
            VolumeBucket.HeaderSize + length + (chunk.FrameEnds.Length * Frame.MostOverhead));
        Encode(chunk, content, buffer.Span);
        var stored = buffer.Memory[..chunk.StoredLength];
        if (!mayStage || !await staging.TryStageAsync(chunk, stored))
        {
            var started = link.Now;
            await bucket.Store.PutAsync(Keys.Chunk(chunk.Id), stored, lifetime.Stopping);
            link.NotePut(stored.Length, started);
        }

        return chunk;
    }

    private void Encode(Chunk chunk, List<ReadOnlyMemory<byte>> content, Span<byte> target)
    {
        using var seal = bucket.SealFor(Keys.Chunk(chunk.Id));
        using var scratch = buffers.Borrow(Math.Min(Stripe, chunk.Length));
        var source = new PieceReader(content);
        var backOff = new CompressionBackOff();
        VolumeBucket.WriteHeader(target, ObjectKind.Chunk);
        for (var offset = 0; offset < chunk.Length; offset += Stripe)
        {
            var stripe = source.Next(scratch.Memory[..Math.Min(Stripe, chunk.Length - offset)]);
            for (var at = 0; at < stripe.Length; at += Chunk.FrameSize)
            {
                var frame = (offset + at) / Chunk.FrameSize;
                var plain = stripe.Span.Slice(at, Math.Min(Chunk.FrameSize, stripe.Length - at));
                var start = chunk.FrameStart(frame);
                var codec = backOff.IsSkipping ? Compression.None : options.Compression;
                var length = Frame.Write(plain, target[start..], codec, seal, frame);
                chunk.FrameEnds[frame] = start + length;
                backOff.Note(hasShrunk: length < plain.Length);
            }

            cache.Write(chunk, offset, [stripe]);
        }
    }

    /// <summary>Spaces out the tries to compress, as data that did not is mostly followed by more of it.</summary>
    private struct CompressionBackOff()
    {
        private const int MostFramesSkipped = 16;

        private int framesToSkip;
        private int nextSkip = 1;

        public readonly bool IsSkipping => framesToSkip > 0;

        public void Note(bool hasShrunk)
        {
            if (IsSkipping)
            {
                framesToSkip--;
            }
            else if (hasShrunk)
            {
                nextSkip = 1;
            }
            else
            {
                framesToSkip = nextSkip;
                nextSkip = Math.Min(nextSkip * 2, MostFramesSkipped);
            }
        }
    }

    /// <summary>Reads pieces as one stream, and copies only what straddles two of them.</summary>
    private struct PieceReader(List<ReadOnlyMemory<byte>> pieces)
    {
        private int index;
        private int used;

        public ReadOnlyMemory<byte> Next(Memory<byte> scratch)
        {
            for (var filled = 0; filled < scratch.Length;)
            {
                var rest = pieces[index][used..];
                var taken = rest[..Math.Min(rest.Length, scratch.Length - filled)];
                used += taken.Length;
                if (taken.Length == rest.Length)
                {
                    index++;
                    used = 0;
                }

                if (taken.Length == scratch.Length)
                {
                    return taken;
                }

                taken.CopyTo(scratch[filled..]);
                filled += taken.Length;
            }

            return scratch;
        }
    }
}

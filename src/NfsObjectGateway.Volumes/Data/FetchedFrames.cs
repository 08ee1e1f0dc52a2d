using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>The plain bytes of a run of frames. One that is stored raw stays where it was downloaded to.</summary>
internal sealed class FetchedFrames(Chunk chunk, int first, int end, BufferPool buffers) : IDisposable
{
    private readonly ReadOnlyMemory<byte>[] frames = new ReadOnlyMemory<byte>[end - first];
    private readonly List<BufferPool.Loan> downloads = [];
    private BufferPool.Loan? decompressed;

    /// <summary>Each frame's bytes, which are empty unless it is sound.</summary>
    public IReadOnlyList<ReadOnlyMemory<byte>> Frames => frames;

    public bool IsWhole => !frames.Any(frame => frame.IsEmpty);

    public bool[] IsSound => Array.ConvertAll(frames, frame => !frame.IsEmpty);

    /// <summary>Gives room for the stored bytes of the whole run.</summary>
    public Memory<byte> NewDownload()
    {
        downloads.Add(buffers.Borrow(chunk.FrameStart(end) - chunk.FrameStart(first)));
        return downloads[^1].Memory;
    }

    /// <summary>Verifies and decodes the frames that are still lacking, as far as a download reaches.</summary>
    public void Take(Memory<byte> download, Seal seal)
    {
        var start = chunk.FrameStart(first);
        for (var frame = first; frame < end && chunk.FrameEnds[frame] - start <= download.Length; frame++)
        {
            if (frames[frame - first].IsEmpty)
            {
                var stored = download[(chunk.FrameStart(frame) - start)..(chunk.FrameEnds[frame] - start)];
                frames[frame - first] = Decode(stored, seal, frame);
            }
        }
    }

    /// <summary>Takes a whole download from an original, which has no seals.</summary>
    public void TakePlain(Memory<byte> download)
    {
        for (var frame = 0; frame < frames.Length; frame++)
        {
            var start = frame * Chunk.FrameSize;
            frames[frame] = download[start..Math.Min(start + Chunk.FrameSize, download.Length)];
        }
    }

    /// <param name="offset">Among the chunk's plain bytes.</param>
    /// <returns>False if the range touches a frame that is not sound.</returns>
    public bool TryCopy(int offset, Span<byte> destination)
    {
        while (!destination.IsEmpty)
        {
            var frame = frames[(offset / Chunk.FrameSize) - first].Span;
            if (frame.IsEmpty)
            {
                return false;
            }

            var rest = frame[(offset % Chunk.FrameSize)..];
            var length = Math.Min(rest.Length, destination.Length);
            rest[..length].CopyTo(destination);
            offset += length;
            destination = destination[length..];
        }

        return true;
    }

    public void Dispose()
    {
        downloads.ForEach(download => download.Dispose());
        decompressed?.Dispose();
    }

    private ReadOnlyMemory<byte> Decode(Memory<byte> stored, Seal seal, int frame)
    {
        var length = chunk.PlainStart(frame + 1) - chunk.PlainStart(frame);
        if (Frame.Open(stored.Span, seal, frame) != length)
        {
            return default;
        }

        if (Frame.RawPayload(stored, seal) is { } raw)
        {
            return raw.Length == length ? raw : default;
        }

        decompressed ??= buffers.Borrow(chunk.PlainStart(end) - chunk.PlainStart(first));
        var target = decompressed.Value.Memory.Slice((frame - first) * Chunk.FrameSize, length);
        return Frame.TryDecode(stored.Span, seal, target.Span) ? target : default;
    }
}

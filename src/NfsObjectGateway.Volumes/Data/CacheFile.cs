using System.IO.Hashing;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Data;

/// <summary>The cached frames of one chunk: a checksum for each page, then the plain bytes in a sparse file.</summary>
/// <remarks>
/// A page is there if its checksum matches, so the file needs no fsync and no index, and whatever a crash or a bad
/// disk does to it is a miss. It is safe from any thread, and throws once it is disposed.
/// </remarks>
internal sealed class CacheFile : IDisposable
{
    public const int PageSize = 4096;
    private const int PagesInFrame = Chunk.FrameSize / PageSize;

    private readonly SafeFileHandle handle;
    private readonly ulong[] checksums;
    private readonly long seed;

    public CacheFile(string path, Chunk chunk, long volumeSeed)
    {
        checksums = new ulong[(chunk.Length + PageSize - 1) / PageSize];
        seed = volumeSeed + (chunk.Id.Value << 11);
        DataStart = RoundUp(checksums.Length * sizeof(ulong));
        handle = LocalDisk.OpenPrivate(path, FileMode.OpenOrCreate);
        try
        {
            RandomAccess.Read(handle, MemoryMarshal.AsBytes(checksums.AsSpan()), 0);
        }
        catch
        {
            handle.Dispose();
            throw;
        }
    }

    /// <summary>The room that the file takes on the disk.</summary>
    public long Bytes => DataStart + ((checksums.Length - checksums.AsSpan().Count(0UL)) * (long)PageSize);

    private int DataStart { get; }

    public static int RoundUp(int offset) => (offset + PageSize - 1) / PageSize * PageSize;

    public bool HasFrame(int frame) => checksums[frame * PagesInFrame] != 0;

    public bool Has(int offset, int length) => !Pages(offset, length).Contains(0UL);

    /// <summary>Reads whole pages. Those that fail their checksum are forgotten.</summary>
    public bool TryRead(int offset, Span<byte> destination)
    {
        var isWhole = RandomAccess.Read(handle, destination, DataStart + offset) == destination.Length;
        var expected = Pages(offset, destination.Length);
        for (var page = 0; isWhole && page < expected.Length; page++)
        {
            isWhole = expected[page] == Checksum(offset, destination, page);
        }

        if (!isWhole)
        {
            var start = offset / Chunk.FrameSize * PagesInFrame;
            var end = Chunk.FramesIn(offset + destination.Length) * PagesInFrame;
            checksums.AsSpan(start..Math.Min(end, checksums.Length)).Clear();
        }

        return isWhole;
    }

    /// <summary>Writes pieces of whole frames that follow each other.</summary>
    public void Write(int offset, IReadOnlyList<ReadOnlyMemory<byte>> pieces)
    {
        RandomAccess.Write(handle, pieces, DataStart + offset);
        var end = offset;
        foreach (var piece in pieces)
        {
            // A frame's first page goes last, since that is the one that says the frame is there.
            var pages = Pages(end, piece.Length);
            for (var page = pages.Length - 1; page >= 0; page--)
            {
                pages[page] = Checksum(end, piece.Span, page);
            }

            end += piece.Length;
        }

        RandomAccess.Write(
            handle, MemoryMarshal.AsBytes(Pages(offset, end - offset)), offset / PageSize * sizeof(ulong));
    }

    public void Dispose() => handle.Dispose();

    private Span<ulong> Pages(int offset, int length) =>
        checksums.AsSpan((offset / PageSize)..(RoundUp(offset + length) / PageSize));

    // XxHash3 is slower with a seed, so the page's identity is mixed in afterwards. Zero means absent.
    private ulong Checksum(int offset, ReadOnlySpan<byte> data, int page)
    {
        var bytes = data[(page * PageSize)..Math.Min((page + 1) * PageSize, data.Length)];
        return ((XxHash3.HashToUInt64(bytes) + (ulong)(seed + (offset / PageSize) + page)) << 1) | 1;
    }
}

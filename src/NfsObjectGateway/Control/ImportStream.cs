using System.Buffers.Binary;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Control;

/// <summary>What follows an import's request: frames, each with a kind, a length and an offset.</summary>
/// <remarks>The command reads the source and sends its bytes, so the gateway opens no file for anybody.</remarks>
internal sealed class ImportStream(Stream stream, CancellationToken cancellation)
{
    private const int HeaderSize = 13;
    private const int LongestFrame = 2 * FileLimits.Transfer;

    private readonly byte[] header = new byte[HeaderSize];
    private byte[]? received;

    internal enum Kind : byte
    {
        /// <summary>A batch that lacks this was cut off, and nothing of it counts.</summary>
        End,
        Entry,

        /// <summary>Data of the last entry.</summary>
        Data,

        /// <summary>The last entry's data cannot be had whole.</summary>
        Withdrawal,
    }

    /// <exception cref="EntryException">It is too large for any volume, and nothing was sent.</exception>
    public ValueTask SendAsync(TreeEntry entry) => entry.Encode() is { Length: <= LongestFrame } bytes
        ? SendAsync(Kind.Entry, new(0, bytes))
        : throw new EntryException("has too long a path or too many extended attributes");

    public async ValueTask SendAsync(Kind kind, DataBlock block = default)
    {
        header[0] = (byte)kind;
        BinaryPrimitives.WriteInt32LittleEndian(header.AsSpan(1), block.Bytes.Length);
        BinaryPrimitives.WriteInt64LittleEndian(header.AsSpan(5), block.Offset);
        await stream.WriteAsync(header, cancellation);
        await stream.WriteAsync(block.Bytes, cancellation);
    }

    /// <summary>Gives the frames before the end. The bytes of each are valid until the next.</summary>
    public async IAsyncEnumerable<(Kind Kind, DataBlock Block)> ReceiveAsync()
    {
        received ??= GC.AllocateUninitializedArray<byte>(LongestFrame);
        for (var isFirst = true; ; isFirst = false)
        {
            await stream.ReadExactlyAsync(header, cancellation);
            var (kind, length) = ((Kind)header[0], BinaryPrimitives.ReadInt32LittleEndian(header.AsSpan(1)));
            if (kind == Kind.End)
            {
                yield break;
            }

            if (!Enum.IsDefined(kind) || length is < 0 or > LongestFrame || (isFirst && kind != Kind.Entry))
            {
                throw new CommandException("The import is not in a form that this gateway knows.");
            }

            await stream.ReadExactlyAsync(received.AsMemory(0, length), cancellation);
            var offset = BinaryPrimitives.ReadInt64LittleEndian(header.AsSpan(5));
            yield return (kind, new(offset, received.AsMemory(0, length)));
        }
    }
}

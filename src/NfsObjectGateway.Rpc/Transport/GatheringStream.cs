using NfsObjectGateway.Rpc.Buffers;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Holds writes back until a flush, as TLS would otherwise make a system call for each 16 KiB.</summary>
/// <remarks>Unlike a <see cref="BufferedStream"/>, it can be read while it is written.</remarks>
internal sealed class GatheringStream(Stream inner) : Stream
{
    private const int Capacity = 128 << 10;

    // Guards the fields below it.
    private readonly Lock gate = new();
    private byte[]? gathered;
    private int length;

    public override bool CanRead => true;

    public override bool CanSeek => false;

    public override bool CanWrite => true;

    public override long Length => throw new NotSupportedException();

    public override long Position
    {
        get => throw new NotSupportedException();
        set => throw new NotSupportedException();
    }

    public override int Read(byte[] buffer, int offset, int count) => inner.Read(buffer, offset, count);

    public override int Read(Span<byte> buffer) => inner.Read(buffer);

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        lock (gate)
        {
            while (!buffer.IsEmpty)
            {
                gathered ??= BufferPool.Rent(Capacity);
                var taken = Math.Min(buffer.Length, Capacity - length);
                buffer[..taken].CopyTo(gathered.AsSpan(length));
                length += taken;
                buffer = buffer[taken..];
                if (length == Capacity)
                {
                    Flush();
                }
            }
        }
    }

    public override void Flush()
    {
        lock (gate)
        {
            if (gathered is not { } bytes)
            {
                return;
            }

            var count = length;
            (gathered, length) = (null, 0);
            inner.Write(bytes, 0, count);
            BufferPool.Return(bytes);
        }
    }

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    protected override void Dispose(bool disposing)
    {
        inner.Dispose();
        base.Dispose(disposing);
    }
}

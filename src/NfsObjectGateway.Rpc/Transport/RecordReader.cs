using System.Buffers.Binary;
using NfsObjectGateway.Rpc.Buffers;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>Joins a stream's fragments into records (RFC 5531, section 11).</summary>
/// <param name="waitForMemory">Blocks while a large record may not be given memory.</param>
internal sealed class RecordReader(Stream stream, int longest, Deadline deadline, Action waitForMemory)
{
    public const uint LastFragment = 0x8000_0000;

    private readonly byte[] ahead = new byte[8 << 10];
    private int start;
    private int end;
    private bool inRecord;

    public Stream Stream { get; set; } = stream;

    public bool HasReadAhead => start < end;

    /// <summary>Blocks until the call holds the next record.</summary>
    /// <exception cref="IOException">The stream ended or is not RPC.</exception>
    public void Read(RpcCall call)
    {
        var (kept, total) = (0, 0L);
        uint mark;
        do
        {
            Fill(4);
            mark = BinaryPrimitives.ReadUInt32BigEndian(ahead.AsSpan(start));
            start += 4;
            inRecord = true;
            var length = (int)(mark & ~LastFragment);

            // Record marks count towards the limit, or a client could send empty fragments for ever.
            total += length + 4L;
            if (total > longest)
            {
                throw new IOException("A record is too long to be RPC.");
            }

            call.IsOversized = (kept > 0 && call.IsOversized) || length > RpcLimits.RecordBytes - kept;

            // Of a call that is too long, only enough is kept to refuse it.
            var wanted = call.IsOversized ? Math.Clamp(ahead.Length - kept, 0, length) : length;
            Append(call.Request, kept, wanted);
            Discard(length - wanted);
            kept += wanted;
        }
        while ((mark & LastFragment) == 0);

        inRecord = false;
        deadline.Stop();
        call.Arguments.Reset(call.Request.Bytes, kept);
    }

    private void Append(MessageBuffer record, int kept, int length)
    {
        // A client can claim any length, so no memory is given until the first of the bytes have come.
        Fill(Math.Min(length, ahead.Length / 2));
        if (kept <= ByteBudget.SmallMessage && kept + length > ByteBudget.SmallMessage)
        {
            // The deadline covers this wait. Records that each hold some memory could wait on each other for ever.
            deadline.Start();
            do
            {
                waitForMemory();
            }
            while (!record.TryGrow(kept + length, kept));
        }

        record.Grow(kept + length, kept);
        var buffered = Math.Min(length, end - start);
        ahead.AsSpan(start, buffered).CopyTo(record.Bytes.AsSpan(kept));
        start += buffered;
        if (buffered < length)
        {
            deadline.Start();
            Stream.ReadExactly(record.Bytes.AsSpan(kept + buffered, length - buffered));
        }
    }

    private void Discard(int length)
    {
        while (length > 0)
        {
            Fill(1);
            var taken = Math.Min(length, end - start);
            start += taken;
            length -= taken;
        }
    }

    private void Fill(int length)
    {
        while (end - start < length)
        {
            ahead.AsSpan(start..end).CopyTo(ahead);
            (start, end) = (0, end - start);
            if (inRecord || end > 0)
            {
                deadline.Start();
            }

            var count = Stream.Read(ahead.AsSpan(end));
            if (count == 0)
            {
                throw new EndOfStreamException();
            }

            end += count;
        }
    }
}

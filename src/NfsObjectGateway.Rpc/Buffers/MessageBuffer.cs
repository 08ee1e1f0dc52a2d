namespace NfsObjectGateway.Rpc.Buffers;

/// <summary>The memory of one message: a small array of its own, or a pooled one that counts as in flight.</summary>
internal sealed class MessageBuffer
{
    private readonly byte[] small = new byte[1024];
    private readonly ByteBudget? budget;

    public MessageBuffer(ByteBudget? budget) => (this.budget, Bytes) = (budget, small);

    public byte[] Bytes { get; private set; }

    public bool TryGrow(int length, int keep)
    {
        if (length <= Bytes.Length || length <= ByteBudget.SmallMessage || budget is null)
        {
            Grow(length, keep);
            return true;
        }

        if (!budget.TryCharge(BufferPool.Capacity(length)))
        {
            return false;
        }

        MoveTo(BufferPool.Rent(length), keep);
        return true;
    }

    public void Grow(int length, int keep)
    {
        if (length > Bytes.Length)
        {
            budget?.Charge(BufferPool.Capacity(length));
            MoveTo(budget is null ? new byte[length] : BufferPool.Rent(length), keep);
        }
    }

    public void Shrink()
    {
        if (Bytes != small && budget is not null)
        {
            budget.Charge(-Bytes.Length);
            BufferPool.Return(Bytes);
        }

        Bytes = small;
    }

    private void MoveTo(byte[] larger, int keep)
    {
        Bytes.AsSpan(0, keep).CopyTo(larger);
        Shrink();
        Bytes = larger;
    }
}

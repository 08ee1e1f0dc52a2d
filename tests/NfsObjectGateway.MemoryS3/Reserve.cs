namespace NfsObjectGateway.MemoryS3;

/// <summary>
/// Memory that has been touched beforehand. In a virtual machine the first touch of a page can cost the store more
/// than the whole upload costs the gateway, and the two share their processors.
/// </summary>
internal sealed class Reserve
{
    private const int SlabSize = 128 << 20;

    private readonly Queue<byte[]> slabs = [];
    private Memory<byte> rest;

    public void Fill(int mebibytes)
    {
        lock (slabs)
        {
            while ((long)slabs.Count * SlabSize < (long)mebibytes << 20)
            {
                var slab = GC.AllocateUninitializedArray<byte>(SlabSize);
                slab.AsSpan().Fill(1);
                slabs.Enqueue(slab);
            }
        }
    }

    public Memory<byte> Take(int length)
    {
        lock (slabs)
        {
            if (rest.Length < length && slabs.TryDequeue(out var slab))
            {
                rest = slab;
            }

            if (rest.Length >= length)
            {
                var taken = rest[..length];
                rest = rest[length..];
                return taken;
            }
        }

        return GC.AllocateUninitializedArray<byte>(length);
    }
}

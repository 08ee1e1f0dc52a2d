using System.Numerics;

namespace NfsObjectGateway.Rpc.Buffers;

/// <summary>Buffers for large messages.</summary>
/// <remarks>
/// Messages are a power of two of data plus headers, which <c>ArrayPool</c> would round up to twice the size. It
/// would also keep an array of each size for every connection's thread.
/// </remarks>
internal static class BufferPool
{
    /// <summary>The room in each buffer beyond a power of two.</summary>
    public const int Headers = 8 << 10;

    private const int SmallestShift = 13;
    private const int KeptPerSize = 16;

    private static readonly Stack<byte[]>[] Free = [.. Enumerable.Range(0, 8).Select(_ => new Stack<byte[]>())];

    /// <summary>The length of the array that a request gets.</summary>
    public static int Capacity(int length)
    {
        var size = SizeOf(length);
        return size < Free.Length ? (1 << (size + SmallestShift)) + Headers : length;
    }

    public static byte[] Rent(int length)
    {
        var size = SizeOf(length);
        if (size >= Free.Length)
        {
            return new byte[length];
        }

        lock (Free[size])
        {
            if (Free[size].TryPop(out var kept))
            {
                return kept;
            }
        }

        return GC.AllocateUninitializedArray<byte>(Capacity(length));
    }

    public static void Return(byte[] buffer)
    {
        var size = SizeOf(buffer.Length);
        if (size >= Free.Length)
        {
            return;
        }

        lock (Free[size])
        {
            if (Free[size].Count < KeptPerSize)
            {
                Free[size].Push(buffer);
            }
        }
    }

    private static int SizeOf(int length) =>
        BitOperations.Log2((uint)Math.Max(length - Headers, 1 << SmallestShift) - 1) + 1 - SmallestShift;
}

using System.Numerics;

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Reuses large arrays. Unlike the shared pool it has one bound on all that it keeps.</summary>
internal sealed class BufferPool(long mostKept)
{
    private const int Smallest = 4096;
    private const int Mebibyte = 1 << 20;

    private readonly Lock gate = new();
    private readonly Dictionary<int, Stack<byte[]>> free = [];
    private long kept;

    /// <summary>The length of the array that a request gets.</summary>
    public static int Capacity(int length) => length <= Mebibyte
        ? (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(length, Smallest))
        : (length + Mebibyte - 1) / Mebibyte * Mebibyte;

    public byte[] Rent(int length)
    {
        var capacity = Capacity(length);
        lock (gate)
        {
            if (free.TryGetValue(capacity, out var stack) && stack.TryPop(out var array))
            {
                kept -= capacity;
                return array;
            }
        }

        return GC.AllocateUninitializedArray<byte>(capacity);
    }

    public Lease Borrow(int length) => new(this, Rent(length), length);

    public void Return(byte[] array)
    {
        lock (gate)
        {
            // Other sizes make way, so that the pool follows the workload.
            foreach (var (capacity, others) in free)
            {
                while (kept + array.Length > mostKept && capacity != array.Length && others.TryPop(out _))
                {
                    kept -= capacity;
                }
            }

            if (kept + array.Length <= mostKept)
            {
                if (!free.TryGetValue(array.Length, out var stack))
                {
                    free[array.Length] = stack = [];
                }

                stack.Push(array);
                kept += array.Length;
            }
        }
    }

    internal readonly struct Lease(BufferPool pool, byte[] array, int length) : IDisposable
    {
        public Memory<byte> Memory => array.AsMemory(0, length);

        public Span<byte> Span => array.AsSpan(0, length);

        public void Dispose() => pool.Return(array);
    }
}

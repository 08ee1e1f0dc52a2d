using System.Numerics;

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Reuses large arrays. Unlike the shared pool it has one bound on all that it keeps.</summary>
/// <param name="mostHeld">Arrays stay idle only while they and those in use fit in this many bytes.</param>
internal sealed class BufferPool(long mostHeld)
{
    private const int Smallest = 4096;
    private const int Mebibyte = 1 << 20;

    // Room for frame headers, so that plain bytes and their stored form fit arrays of one size.
    private const int Headers = 32 << 10;

    private readonly Lock gate = new();
    private readonly Dictionary<int, Stack<byte[]>> free = [];
    private long held;

    /// <summary>The length of the array that a request gets.</summary>
    public static int Capacity(int length) => length <= Mebibyte
        ? (int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(length, Smallest))
        : ((length - Headers + Mebibyte - 1) / Mebibyte * Mebibyte) + Headers;

    public byte[] Rent(int length)
    {
        var capacity = Capacity(length);
        lock (gate)
        {
            if (free.TryGetValue(capacity, out var stack) && stack.TryPop(out var array))
            {
                return array;
            }

            held += capacity;
            MakeWayFor(capacity);
        }

        return GC.AllocateUninitializedArray<byte>(capacity);
    }

    public Loan Borrow(int length) => new(this, Rent(length), length);

    public void Return(byte[] array)
    {
        lock (gate)
        {
            MakeWayFor(array.Length);
            if (held > mostHeld)
            {
                held -= array.Length;
                return;
            }

            if (!free.TryGetValue(array.Length, out var stack))
            {
                free[array.Length] = stack = [];
            }

            stack.Push(array);
        }
    }

    // Idle arrays of other sizes are dropped first, so that the pool follows the workload.
    private void MakeWayFor(int wanted)
    {
        foreach (var (capacity, others) in free)
        {
            while (held > mostHeld && capacity != wanted && others.TryPop(out _))
            {
                held -= capacity;
            }
        }
    }

    internal readonly struct Loan(BufferPool pool, byte[] array, int length) : IDisposable
    {
        public Memory<byte> Memory => array.AsMemory(0, length);

        public Span<byte> Span => array.AsSpan(0, length);

        public void Dispose() => pool.Return(array);
    }
}

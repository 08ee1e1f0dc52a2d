using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class BufferPoolTests
{
    private const int Mebibyte = 1 << 20;

    [Fact]
    public void Arrays_in_use_count_against_what_is_kept()
    {
        var pool = new BufferPool(2 * Mebibyte);
        var (first, second, third) = (pool.Rent(Mebibyte), pool.Rent(Mebibyte), pool.Rent(Mebibyte));

        pool.Return(first);
        pool.Return(second);
        pool.Return(third);

        Assert.Same(third, pool.Rent(Mebibyte));
        Assert.Same(second, pool.Rent(Mebibyte));
        Assert.NotSame(first, pool.Rent(Mebibyte));
    }

    [Fact]
    public void Idle_arrays_make_way_for_another_size()
    {
        var pool = new BufferPool(Mebibyte);
        var large = pool.Rent(Mebibyte);
        pool.Return(large);

        var small = pool.Rent(4096);
        pool.Return(small);

        Assert.Same(small, pool.Rent(4096));
        Assert.NotSame(large, pool.Rent(Mebibyte));
    }

    [Fact]
    public void Plain_bytes_and_their_frames_share_an_array()
    {
        var pool = new BufferPool(8 * Mebibyte);
        var plain = pool.Rent(4 * Mebibyte);
        pool.Return(plain);

        Assert.Same(plain, pool.Rent((4 * Mebibyte) + 4096));
    }
}

using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.LockType;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class LockTests : ServerTests
{
    [Theory]
    [InlineData(0u)]
    [InlineData(1u)]
    public async Task Ranges_merge_split_and_change_type(uint minor)
    {
        var client = await ConnectAsync(minor);
        var file = await client.OpenAsync("file", OpenHow.Unchecked);

        await client.LockAsync(file, 0, 10, Shared);
        await client.LockAsync(file, 20, Ops.ToEnd, Shared);
        await client.LockAsync(file, 10, 10, Shared);
        Assert.Equal((0UL, Ops.ToEnd, 1u), await client.ConflictAsync(file.Handle, 5, 1));

        await client.LockAsync(file, 40, 10, Exclusive);
        await client.UnlockAsync(file, 5, 5);
        Assert.Equal((0UL, 5UL, 1u), await client.ConflictAsync(file.Handle, 4, 1));
        Assert.Null(await client.ConflictAsync(file.Handle, 5, 5));
        Assert.Equal((10UL, 30UL, 1u), await client.ConflictAsync(file.Handle, 39, 1));
        Assert.Equal((40UL, 10UL, 2u), await client.ConflictAsync(file.Handle, 40, 1));
        Assert.Equal((50UL, Ops.ToEnd, 1u), await client.ConflictAsync(file.Handle, ulong.MaxValue - 1, 1));

        await client.CloseAsync(file);
        Assert.Null(await client.ConflictAsync(file.Handle, 0, Ops.ToEnd));
    }

    [Fact]
    public async Task Random_locks_and_unlocks_agree_with_a_table_of_bytes()
    {
        const int Bytes = 24;
        var random = new Random(1);
        Nfs4TestClient[] clients = [await ConnectAsync(0), await ConnectAsync(1, "b"), await ConnectAsync(2, "c")];
        var files = await Task.WhenAll(clients.Select(client => client.OpenAsync("file", OpenHow.Unchecked)));
        var held = clients.Select(_ => new int[Bytes]).ToArray();
        for (var step = 0; step < 1500; step++)
        {
            var (who, first) = (random.Next(3), random.Next(Bytes));
            var (length, type) = (random.Next(1, Math.Min(8, Bytes - first) + 1), random.Next(3));
            type = type == 0 && held[who].Sum() == 0 ? Shared : type;
            var isFree = type == 0 || held.Where((_, other) => other != who)
                .All(bytes => bytes.Skip(first).Take(length).All(theirs => theirs == 0 || theirs + type == 2 * Shared));

            var reply = await (type == 0
                ? clients[who].UnlockAsync(files[who], (ulong)first, (ulong)length)
                : clients[who].LockAsync(files[who], (ulong)first, (ulong)length, type));

            Assert.Equal(isFree ? NfsStatus.Ok : NfsStatus.Denied, reply.Status);
            Array.Fill(held[who], type, first, isFree ? length : 0);
            var runs = held.Sum(
                bytes => bytes.Where((value, at) => value != 0 && (at == 0 || bytes[at - 1] != value)).Count());
            Assert.Equal(runs, Server.Status().Locks);
        }
    }

    [Theory]
    [InlineData(5UL, 0UL)]
    [InlineData(5UL, ulong.MaxValue - 1)]
    public async Task A_range_that_is_empty_or_passes_the_last_byte_is_invalid(ulong offset, ulong length)
    {
        var client = await ConnectAsync(1);

        var reply = await client.LockAsync(await client.OpenAsync("file", OpenHow.Unchecked), offset, length);

        Assert.Equal(NfsStatus.Inval, reply.Status);
    }

    [Fact]
    public async Task A_client_that_waits_is_told_when_the_lock_is_free()
    {
        var (holder, waiter) = (await ConnectAsync(1), await ConnectAsync(1, "b", takesCallbacks: true));
        var (held, wanted) = (await holder.OpenAsync("file", OpenHow.Unchecked), await waiter.OpenAsync("file"));
        await holder.LockAsync(held, 0, 1);
        Assert.Equal(NfsStatus.Denied, (await waiter.LockAsync(wanted, 0, 1, type: BlockingExclusive)).Status);

        await holder.UnlockAsync(held, 0, 1);

        Assert.Equal(CallbackKind.NotifyLock, await waiter.Callbacks.NextAsync());
        Assert.Equal(NfsStatus.Ok, (await waiter.LockAsync(wanted, 0, 1, type: BlockingExclusive)).Status);
    }

    [Theory]
    [InlineData(0u, (uint)NfsStatus.Expired)]
    [InlineData(1u, (uint)NfsStatus.BadSession)]
    public async Task A_silent_client_keeps_its_lock_until_another_needs_it(uint minor, uint gone)
    {
        var (silent, other) = (await ConnectAsync(minor), await ConnectAsync(1, "b"));
        var (held, wanted) = (await silent.OpenAsync("file", OpenHow.Unchecked), await other.OpenAsync("file"));
        await silent.LockAsync(held, 0, 1);

        await PassAsync(Lease * 20, other);
        Assert.Null(await other.ConflictAsync(held.Handle, 0, 1));
        Assert.Equal(NfsStatus.Ok, (await other.LockAsync(wanted, 1, 1)).Status);
        Assert.Equal(NfsStatus.Ok, (await silent.RenewAsync()).Status);
        Assert.Equal(NfsStatus.Denied, (await other.LockAsync(wanted, 0, 1)).Status);

        await PassAsync(Lease * 2, other);
        Assert.Equal(NfsStatus.Ok, (await other.LockAsync(wanted, 0, 1)).Status);
        Assert.Equal((NfsStatus)gone, (await silent.OnAsync(held.Handle, Ops.Write(held.Id, 0, [1]))).Status);
    }

    [Fact]
    public async Task While_the_store_is_down_leases_renew_and_a_call_that_waits_keeps_its_own()
    {
        var (renewing, waiting) = (await ConnectAsync(0), await ConnectAsync(1, "b"));
        var other = await ConnectAsync(1, "c");
        var files =
            await Task.WhenAll(new[] { renewing, waiting, other }.Select(c => c.OpenAsync("file", OpenHow.Unchecked)));
        await renewing.LockAsync(files[0], 0, 1);
        await waiting.LockAsync(files[1], 1, 1);

        await StallAsync(() => waiting.OnAsync(files[1].Handle, Ops.Write(files[1].Id, 0, [1], Stability.FileSync)));
        await PassAsync(Lease * 3, renewing, other);

        Assert.Equal(NfsStatus.Denied, (await other.LockAsync(files[2], 0, 1)).Status);
        Assert.Equal(NfsStatus.Denied, (await other.LockAsync(files[2], 1, 1)).Status);
        Assert.Equal(NfsStatus.Ok, (await other.LockAsync(files[2], 2, 1)).Status);
    }
}

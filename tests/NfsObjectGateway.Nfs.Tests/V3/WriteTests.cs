using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V3;

public sealed class WriteTests : ServerTests
{
    private static readonly byte[] Data = "new data"u8.ToArray();

    [Fact]
    public async Task An_unstable_write_is_answered_and_readable_while_the_store_is_silent()
    {
        var file = await FileAsync();
        Store.Silence();

        var written = (await V3.WriteAsync(file, 0, Data)).Value;

        Assert.Equal((8u, Stability.Unstable), (written.Count, written.Committed));
        Assert.Equal(Data, await V3.ReadFileAsync(file));
    }

    [Theory]
    [InlineData((int)Stability.DataSync)]
    [InlineData((int)Stability.FileSync)]
    public async Task A_stable_write_waits_for_the_bucket_and_outlives_the_disk(int asked)
    {
        var file = await FileAsync();

        var write = await StallAsync(() => V3.WriteAsync(file, 0, Data, (Stability)asked));
        Store.Resume();

        Assert.Equal(Stability.FileSync, (await write).Value.Committed);
        await RestartAsync(loseDisk: true);
        Assert.Equal(Data, await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task A_commit_waits_for_the_bucket_and_keeps_the_verifier()
    {
        var file = await FileAsync();
        var verifier = (await V3.WriteAsync(file, 0, Data)).Value.Verifier;
        Assert.Equal(verifier, (await V3.CommitAsync(file)).Value);

        var commit = await StallAsync(async () =>
        {
            Assert.Equal(verifier, (await V3.WriteAsync(file, 8, Data)).Value.Verifier);
            return await V3.CommitAsync(file);
        });
        Store.Resume();

        Assert.Equal(verifier, (await commit).Value);
        await RestartAsync(loseDisk: true);
        Assert.Equal("new datanew data"u8.ToArray(), await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task A_commit_that_the_store_keeps_waiting_gets_jukebox_and_succeeds_later()
    {
        await RetuneAsync(o => o with { Tuning = o.Tuning with { StorePatience = TimeSpan.FromSeconds(1) } });
        var file = (await V3.CreateAsync(Root, "file")).Value.Handle;
        Store.Silence();
        await V3.WriteAsync(file, 0, Data);
        var again = V3 with { Xid = 1 };

        Assert.Equal(NfsStatus.Delay, (await again.CommitAsync(file)).Status);
        Store.Resume();

        await Rig.UntilAsync("it succeeded", async () => (await again.CommitAsync(file)).Status == NfsStatus.Ok);
        await RestartAsync(loseDisk: true);
        Assert.Equal(Data, await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task The_verifier_differs_after_each_restart_that_dropped_dirty_data()
    {
        var file = await FileAsync();
        var verifiers = new HashSet<ulong>();
        for (var run = 0; run < 4; run++)
        {
            Store.Silence();
            Assert.True(verifiers.Add((await V3.WriteAsync(file, 0, Data)).Value.Verifier));
            await RestartAsync(loseDisk: run % 2 == 1);
            Assert.DoesNotContain((await V3.CommitAsync(file)).Value, verifiers);
        }
    }

    [Fact]
    public async Task A_write_of_nothing_succeeds_and_leaves_the_size_and_mtime_alone()
    {
        var file = await FileAsync();
        var before = (await V3.GetAttrAsync(file)).Value;

        var reply = await V3.WriteAsync(file, 100, Array.Empty<byte>(), Stability.FileSync);

        Assert.Equal(0u, reply.Value.Count);
        Assert.Equal(before, reply.Wcc.After);
        Assert.Equal(before, (await V3.GetAttrAsync(file)).Value);
    }

    [Fact]
    public async Task A_write_to_anything_but_a_regular_file_is_invalid()
    {
        Handle[] others =
        [
            Root,
            (await V3.SymlinkAsync(Root, "link", "target")).Value.Handle,
            (await V3.MkNodAsync(Root, "fifo", FileType.Fifo)).Value.Handle,
            (await V3.MkNodAsync(Root, "disk", FileType.BlockDevice, new(8, 1))).Value.Handle,
        ];
        foreach (var other in others)
        {
            Assert.Equal(NfsStatus.Inval, (await V3.WriteAsync(other, 0, Data)).Status);
        }
    }

    [Fact]
    public async Task A_write_above_wtmax_says_how_short_it_is_or_is_refused_whole()
    {
        var file = await FileAsync();
        var data = Noise((1 << 20) + 100);

        Assert.Equal(1u << 20, (await V3.WriteAsync(file, 0, data)).Value.Count);
        var refusal = await Assert.ThrowsAsync<RpcException>(() => V3.WriteAsync(file, 0, Noise(3 << 20)));

        Assert.Equal(AcceptStatus.GarbageArguments, refusal.Status);
        Assert.Equal(data[..(1 << 20)], await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task A_write_whose_count_is_more_than_its_data_is_invalid()
    {
        var reply = await V3.CallAsync(Nfs3Client.Nfs, Proc3.Write, await FileAsync(), 0UL, Data.Length + 1, 0, Data);

        Assert.Equal(NfsStatus.Inval, (NfsStatus)reply.ReadUInt32());
    }

    [Theory]
    [InlineData(long.MaxValue - 4UL)]
    [InlineData(1UL << 63)]
    [InlineData(ulong.MaxValue - 4)]
    public async Task At_the_last_offsets_a_write_is_too_big_and_a_read_is_at_the_end(ulong offset)
    {
        var file = await FileAsync();

        Assert.Equal(NfsStatus.FBig, (await V3.WriteAsync(file, offset, Data)).Status);
        Assert.True((await V3.ReadAsync(file, offset, 4096)).Value is { Data: [], AtEnd: true });
    }

    [Fact]
    public async Task Writes_that_are_all_in_flight_at_once_make_the_whole_file()
    {
        const int Part = 1 << 20;
        var (file, content) = (await FileAsync(), Noise((40 * Part) + 1));

        var writes = Enumerable.Range(0, 41).Reverse().Select(
            i => V3.WriteAsync(file, (ulong)(i * Part), content.AsMemory(i * Part, i == 40 ? 1 : Part)));

        Assert.All(await Task.WhenAll(writes), reply => Assert.Equal(NfsStatus.Ok, reply.Status));
        Assert.True((await V3.ReadFileAsync(file)).AsSpan().SequenceEqual(content));
    }
}

using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Rpc;

/// <summary>Calls that wait for a silent store, beside others on the same connection or session.</summary>
public sealed class StallTests : ServerTests
{
    private const int MiB = 1 << 20;

    [Fact]
    public async Task Reads_that_have_taken_a_connections_memory_give_way_and_succeed_when_sent_again()
    {
        var content = Noise(24 * MiB);
        var file = await V3.WriteFileAsync(Root, "cold", content);
        await RestartAsync(loseDisk: true);
        Store.Silence();

        var reads = Enumerable.Range(0, 24).Select(part => V3.ReadAsync(file, (ulong)(part * MiB), MiB)).ToList();
        await AssertAnsweredAsync(async () => (await V3.GetAttrAsync(Root)).Status);
        Store.Resume();

        var statuses = (await Task.WhenAll(reads)).Select(reply => reply.Status);
        Assert.Equal([NfsStatus.Ok, NfsStatus.Delay], statuses.Distinct().Order());
        Assert.True((await V3.ReadFileAsync(file)).AsSpan().SequenceEqual(content));
    }

    [Fact]
    public async Task Reads_give_way_although_another_mounts_reads_get_through()
    {
        var stuck = await V3.WriteFileAsync(Root, "stuck", Noise(24 * MiB));
        var stuckChunks = Store.Keys("chunks/");
        var sound = await V3.WriteFileAsync(Root, "sound", Noise(MiB));
        await RetuneAsync(options => options with { CacheSize = 0 });
        var other = await ConnectV3Async(OtherHost);
        Store.Silence(request => stuckChunks.Contains(request.Key));
        Store.Interceptor = async (_, run, _) =>
        {
            await Task.Yield();
            run();
        };

        var reads = Enumerable.Range(0, 24).Select(part => V3.ReadAsync(stuck, (ulong)(part * MiB), MiB)).ToList();
        var answer = V3.GetAttrAsync(Root);
        await Rig.UntilAsync("it was answered", async () =>
        {
            Assert.Equal(NfsStatus.Ok, (await other.ReadAsync(sound, 0, 1)).Status);
            await PassAsync(Options.Patience / 4);
            return answer.IsCompleted;
        });
        Store.Resume();

        Assert.Contains(NfsStatus.Delay, (await Task.WhenAll(reads)).Select(reply => reply.Status));
    }

    [Fact]
    public async Task Clones_that_wait_for_the_store_leave_turns_for_changes_that_need_only_the_disk()
    {
        var (client, source, target) = (await ConnectAsync(2), await FileAsync(), await FileAsync("target"));
        Op[] clone =
            [Ops.SaveFh, Ops.PutFh(target), Ops.Clone(StateId4.Anonymous, StateId4.Anonymous, 0, 0, 0)];
        Store.Silence();

        var clones = Enumerable.Range(0, 2 * Nfs4TestClient.Slots).Select(_ => client.OnAsync(source, clone)).ToList();
        await AssertAnsweredAsync(async () => (await client.OnAsync(Root, Ops.MkDir("made"))).Status);
        Store.Resume();

        var statuses = (await Task.WhenAll(clones)).Select(reply => reply.Status);
        Assert.Equal([NfsStatus.Ok, NfsStatus.Delay], statuses.Distinct().Order());
    }

    [Fact]
    public async Task Writes_that_wait_for_room_give_way_and_only_those_that_succeed_are_made()
    {
        await RetuneAsync(options => options with { Memory = 64 * MiB });
        var (file, data) = (await FileAsync(content: ""), Noise(MiB));
        Store.Silence();

        var writes = Enumerable.Range(0, 48).Select(part => V3.WriteAsync(file, (ulong)(part * MiB), data)).ToList();

        // The client would let a short call overtake the writes that it has yet to send.
        await AssertAnsweredAsync(
            async () => (NfsStatus)(await V3.CallAsync(Nfs3Client.Nfs, Proc3.GetAttr, Root, Noise(4096))).ReadUInt32());
        Store.Resume();

        var statuses = (await Task.WhenAll(writes)).Select(reply => reply.Status).ToList();
        Assert.Equal([NfsStatus.Ok, NfsStatus.Delay], statuses.Distinct().Order());
        foreach (var (part, status) in statuses.Index())
        {
            var stored = (await V3.ReadAsync(file, (ulong)(part * MiB), MiB)).Value.Data;
            Assert.Equal(status == NfsStatus.Ok, stored.AsSpan().SequenceEqual(data));
        }
    }

    [Fact]
    public async Task Calls_that_take_no_room_from_others_go_on_waiting()
    {
        var file = await FileAsync();
        var write = await StallAsync(() => V3.WriteAsync(file, 0, Noise(9), Stability.FileSync));

        await PassAsync(Options.Patience * 5);
        Store.Resume();

        Assert.Equal(NfsStatus.Ok, (await write).Status);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Stable_writes_and_changes_that_have_taken_a_sessions_slots_give_way(bool makesDirectories)
    {
        await RetuneAsync(options => options with { Durability = Durability.Bucket });
        var (client, file) = (await ConnectAsync(2), await FileAsync());
        Store.Silence();

        var calls = Enumerable.Range(0, 2 * Nfs4TestClient.Slots).Select(i => makesDirectories
            ? client.OnAsync(Root, Ops.MkDir($"{i}"))
            : client.OnAsync(file, Ops.Write(StateId4.Anonymous, 0, [1], Stability.FileSync))).ToList();
        await AssertAnsweredAsync(async () => (await client.OnAsync(Root, Ops.GetAttr(Attributes4.Size))).Status);
        Store.Resume();

        var statuses = (await Task.WhenAll(calls)).Select(reply => reply.Status).ToList();
        Assert.Contains(NfsStatus.Delay, statuses);
        Assert.Empty(statuses.Except([NfsStatus.Ok, NfsStatus.Delay]));
        var made = makesDirectories ? statuses.Count(status => status == NfsStatus.Ok) : 0;
        Assert.Equal(1 + made, (await V3.ListAsync(Root)).Count);
    }

    /// <summary>The engine's patience outlasts a test call's, so it is answered only if others give way.</summary>
    private async Task AssertAnsweredAsync(Func<Task<NfsStatus>> call)
    {
        var answer = call();
        await PassUntilAsync(() => answer.IsCompleted);
        Assert.Equal(NfsStatus.Ok, await answer);
    }
}

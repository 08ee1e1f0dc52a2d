using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class RestartTests : ServerTests
{
    private bool InGrace => Server.Status().InGrace;

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task A_lock_is_reclaimed_on_another_node_and_nobody_else_gets_in_before(uint minor)
    {
        var (before, file) = await LockingClientAsync(minor);

        await RestartAsync(loseDisk: true);
        var (after, newcomer) = (await ConnectAsync(minor, reclaims: true), await ConnectAsync(0, "b"));
        Assert.Equal(before.Server, after.Server);
        Assert.Equal(NfsStatus.StaleStateId, (await newcomer.OnAsync(file.Handle, Ops.Read(file.Id, 0, 1))).Status);
        Assert.Equal(NfsStatus.Grace, (await newcomer.TryOpenAsync("file")).Status);
        Assert.Equal(NfsStatus.NoGrace, (await newcomer.ReclaimAsync(file.Handle)).Status);

        (await after.LockAsync(
            (await after.ReclaimAsync(file.Handle)).Get<Opened>(), 0, 1, reclaims: true)).Succeeded();
        await after.FinishReclaimAsync();
        await EndGraceAsync(after, newcomer);

        Assert.Equal(NfsStatus.Denied, (await newcomer.LockAsync(await newcomer.OpenAsync("file"), 0, 1)).Status);
        Assert.Equal(NfsStatus.NoGrace, (await after.ReclaimAsync(file.Handle)).Status);
    }

    [Fact]
    public async Task A_client_whose_record_is_in_the_first_stored_format_can_reclaim()
    {
        var file = await FileAsync();
        var record = WireValues.Encode(1, 10, "192.0.2.7", 1, 0, 77UL, false);
        await Volume.Volume.Records.SetAsync("nfs41", "old"u8.ToArray(), record, Cancellation);
        await RestartAsync();

        var client = await ConnectAsync(1, "old", reclaims: true, incarnation: 77);

        Assert.Equal(NfsStatus.Ok, (await client.ReclaimAsync(file)).Status);
    }

    [Fact]
    public async Task A_namesake_elsewhere_cannot_end_a_clients_grace_but_the_client_can_reclaim_from_there()
    {
        var (_, file) = await LockingClientAsync(1);
        await RestartAsync();

        Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "a", incarnation: 2, from: OtherHost));
        await PassAsync(Lease / 2);
        Assert.True(InGrace);

        var moved = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "a", reclaims: true, from: OtherHost));
        Assert.Equal(NfsStatus.Ok, (await moved.ReclaimAsync(file.Handle)).Status);
    }

    [Fact]
    public async Task The_first_open_waits_until_its_client_is_in_the_bucket_and_the_next_does_not()
    {
        await FileAsync();
        var client = await ConnectAsync(1);

        var first = await StallAsync(() => client.TryOpenAsync("file"));
        Store.Resume();
        (await first).Succeeded();
        Store.Silence();

        Assert.Equal(NfsStatus.Ok, (await client.TryOpenAsync("second", OpenHow.Unchecked)).Status);
    }

    [Fact]
    public async Task There_is_no_grace_period_when_no_client_with_state_had_a_live_lease()
    {
        await LockingClientAsync(1);
        await PassAsync(Lease * 2);
        await ConnectAsync(1, "never opened anything");
        await UntilRecordsAsync(0);
        await Volume.Volume.DrainAsync(Cancellation);

        await RestartAsync(loseDisk: true);

        Assert.False(InGrace);
    }

    [Fact]
    public async Task A_silent_client_that_speaks_again_can_reclaim_again()
    {
        var (client, file) = await LockingClientAsync(1);
        await PassAsync(Lease * 2);
        await UntilRecordsAsync(0);
        await client.RenewAsync();
        await UntilRecordsAsync(1);
        await Volume.Volume.DrainAsync(Cancellation);

        await RestartAsync();

        Assert.Equal(NfsStatus.Ok, (await (await ConnectAsync(1, reclaims: true)).ReclaimAsync(file.Handle)).Status);
    }

    [Theory]
    [InlineData(1u, false)]
    [InlineData(0u, true)]
    public async Task Grace_ends_once_all_have_finished_unless_one_cannot_say_so(uint minor, bool lasts)
    {
        await LockingClientAsync(2);
        var file = await (await ConnectAsync(minor, "b")).OpenAsync("file");
        await RestartAsync();

        await ConnectAsync(2);
        var last = await ConnectAsync(minor, "b", reclaims: true);
        await last.ReclaimAsync(file.Handle);
        await PassAsync(Lease / 10);
        Assert.True(InGrace);
        await last.FinishReclaimAsync();
        await PassAsync(Lease / 10);

        Assert.Equal(lasts, InGrace);
    }

    [Fact]
    public async Task A_client_that_keeps_asking_is_answered_the_moment_that_grace_ends()
    {
        await LockingClientAsync(1);
        await RestartAsync();
        var eager = await ConnectAsync(1, "b");
        for (var i = 0; i < 3; i++)
        {
            Assert.Equal(NfsStatus.Grace, (await eager.TryOpenAsync("file")).Status);
        }

        var held = eager.TryOpenAsync("file");
        await eager.RenewAsync();
        Assert.False(held.IsCompleted);
        await ConnectAsync(1);
        await PassAsync(Lease / 10);

        Assert.Equal(NfsStatus.Ok, (await held).Status);
    }

    [Fact]
    public async Task A_lock_changes_hands_only_once_the_bucket_knows_that_its_holder_lost_it()
    {
        var (_, file) = await LockingClientAsync(1);
        var other = await ConnectAsync(1, "b");
        var wanted = await other.OpenAsync("file");

        var taking = await StallAsync(async () =>
        {
            await PassAsync(Lease * 2, other);
            return await other.LockAsync(wanted, 0, 1);
        });
        await PassAsync(Lease * 2, other);
        Assert.False(taking.IsCompleted);
        Store.Resume();
        (await taking).Succeeded();
        await RestartAsync(loseDisk: true);

        Assert.Equal(
            NfsStatus.NoGrace, (await (await ConnectAsync(1, reclaims: true)).ReclaimAsync(file.Handle)).Status);
    }

    [Theory]
    [InlineData(0u)]
    [InlineData(1u)]
    public async Task A_client_that_missed_one_grace_period_cannot_reclaim_in_the_next(uint minor)
    {
        var (_, file) = await LockingClientAsync(minor);
        await RestartAsync();
        await EndGraceAsync();
        await LockingClientAsync(1, "b");

        await RestartAsync(loseDisk: true);

        Assert.True(InGrace);
        Assert.Equal(
            NfsStatus.NoGrace, (await (await ConnectAsync(minor, reclaims: true)).ReclaimAsync(file.Handle)).Status);
    }

    [Fact]
    public async Task Grace_lasts_for_the_lease_that_clients_had_even_if_it_is_now_shorter()
    {
        await ReconfigureAsync(options => options with { Lease = Lease * 9 });
        await LockingClientAsync(1);

        await ReconfigureAsync(options => options with { Lease = Lease });
        await PassAsync(Lease * 9);
        await Volume.Volume.DrainAsync(Cancellation);
        await PassAsync(Lease);

        Assert.True(InGrace);
    }

    private async Task<(Nfs4TestClient Client, Opened File)> LockingClientAsync(uint minor, string name = "a")
    {
        var client = await ConnectAsync(minor, name);
        var file = await client.OpenAsync("file", OpenHow.Unchecked);
        (await client.LockAsync(file, 0, 1)).Succeeded();
        (await client.OnAsync(file.Handle, Ops.Commit())).Succeeded();
        return (client, file);
    }

    private Task UntilRecordsAsync(int count) =>
        Rig.UntilAsync("the records were written", () => Volume.Volume.Records.List("nfs41").Count == count);
}

using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

/// <summary>The server has room for eight opens here, and so one address for two.</summary>
public sealed class AllowanceTests : ServerTests
{
    public AllowanceTests() => Options = Options with { StateLimits = new() { Items = 8, Reserve = 0 } };

    [Fact]
    public async Task Many_client_ids_get_one_address_no_more_than_its_share_of_opens()
    {
        await (await ConnectAsync(1, "a")).OpenAsync("1", OpenHow.Unchecked);
        await (await ConnectAsync(1, "b")).OpenAsync("2", OpenHow.Unchecked);
        var elsewhere = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "elsewhere", from: OtherHost));

        Assert.Equal(NfsStatus.NoSpc, (await (await ConnectAsync(1, "c")).TryOpenAsync("1")).Status);
        Assert.Equal(NfsStatus.Ok, (await elsewhere.TryOpenAsync("1")).Status);
    }

    [Fact]
    public async Task Sessions_past_the_share_of_their_address_get_one_slot()
    {
        await ReconfigureAsync(o => o with { StateLimits = new() { Slots = 4 * Nfs4TestClient.Slots } });
        await ConnectAsync(1, "a");
        var late = await ConnectAsync(1, "b");
        var elsewhere = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "elsewhere", from: OtherHost));

        Assert.Equal(NfsStatus.BadSlot, (await late.Raw.SendAsync(Ops.Sequence(late.Session, 1, 9))).Status);
        Assert.Equal(NfsStatus.Ok, (await elsewhere.Raw.SendAsync(Ops.Sequence(elsewhere.Session, 1, 9))).Status);
    }

    [Fact]
    public async Task A_silent_client_gives_up_its_opens_when_room_is_short()
    {
        var silent = await ConnectAsync(1, "silent");
        await silent.OpenAsync("1", OpenHow.Unchecked);
        await silent.OpenAsync("2", OpenHow.Unchecked);

        await PassUntilAsync(() => Server.Status().Opens == 0);

        Assert.Equal(NfsStatus.Ok, (await (await ConnectAsync(1, "live")).TryOpenAsync("1")).Status);
    }

    [Fact]
    public async Task Long_owner_names_that_differ_only_at_their_ends_are_different_owners()
    {
        await ReconfigureAsync(o => o with { StateLimits = new() });
        var (client, stem) = (await ConnectAsync(1), new string('x', 1000));
        var file = await client.OpenAsync("file", OpenHow.Unchecked);

        Assert.Equal(NfsStatus.Ok, (await client.LockAsync(file, 0, 1, owner: stem + "a")).Status);
        Assert.Equal(NfsStatus.Denied, (await client.LockAsync(file, 0, 1, owner: stem + "b")).Status);
    }
}

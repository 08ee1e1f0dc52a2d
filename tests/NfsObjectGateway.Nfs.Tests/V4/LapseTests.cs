using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

/// <summary>A gateway that has standbys, and whose writer's lease lapses when it loses the store.</summary>
public sealed class LapseTests : ServerTests
{
    public LapseTests() => Volume.Options = Volume.Options with { Standby = true, Durability = Durability.Bucket };

    [Fact]
    public async Task No_lease_is_renewed_during_a_lapse_and_none_has_run_out_after_it()
    {
        var file = await FileAsync();
        Nfs4TestClient[] holders = [await ConnectAsync(0, "a"), await ConnectAsync(2, "b")];
        var (idle, rival) = (await ConnectAsync(2, "idle"), await ConnectAsync(2, "rival"));
        foreach (var (index, client) in holders.Append(idle).Index())
        {
            (await client.LockAsync(await client.OpenAsync("file"), (ulong)index, 1)).Succeeded();
        }

        Store.Silence();
        await Rig.UntilAsync("the writer's lease lapsed", () => !Volume.Files.IsServing);
        var renewals = holders.Select(client => client.RenewAsync()).ToList();
        await PassAsync(Lease * 6);

        // NFSv3 calls are still answered, so a renewal that was due would have come by now.
        Assert.Equal(NfsStatus.Delay, (await V3.GetAttrAsync(file)).Status);
        Assert.DoesNotContain(renewals, renewal => renewal.IsCompleted);

        Store.Resume();
        await Rig.UntilAsync("it served again", () => Volume.Files.IsServing);
        await PassAsync(Lease / 2);
        Assert.All(await Task.WhenAll(renewals), reply => Assert.Equal(NfsStatus.Ok, reply.Status));
        var wanted = await rival.OpenAsync("file");
        foreach (var offset in new ulong[] { 0, 1, 2 })
        {
            Assert.Equal(NfsStatus.Denied, (await rival.LockAsync(wanted, offset, 1)).Status);
        }
    }
}

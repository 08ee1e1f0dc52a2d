using System.Net;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests;

/// <summary>What the server tells its operator.</summary>
public sealed class LogTests : ServerTests
{
    private static readonly IPNetwork Local = IPNetwork.Parse("127.0.0.1/32");
    private static readonly IPNetwork Other = new(OtherHost, 32);

    [Fact]
    public async Task A_refused_mount_is_logged_with_its_client_its_path_and_the_setting_that_decided()
    {
        await Server.ExportAsync(
            [
                new("/teams/a", Other), new("/teams/b", Local),
                new("/port", Other) { NeedsPrivilegedPort = true }, new("/tls", Other) { NeedsTls = true },
            ],
            Cancellation);
        var v3 = await ConnectV3Async(OtherHost);
        var v4 = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "a", from: OtherHost));

        await v3.MountAsync("/no\nwhere");
        await v3.MountAsync("/port");
        await v3.MountAsync("/teams/a/missing");
        await v3.GetAttrAsync(Root);
        await v4.SendAsync(Ops.PutRootFh, Ops.Lookup("teams"), Ops.Lookup("b"));
        await v4.SendAsync(Ops.PutRootFh, Ops.Lookup("tls"));
        await (await ConnectV3Async(IPAddress.Parse("127.0.0.3"))).MountAsync("/teams/a");

        AssertLogged(@"Refused 127.0.0.2 the use of /no\x0awhere: no entry of 'exports'");
        AssertLogged("Refused 127.0.0.2 the use of /port: the export has 'require-privileged-port'");
        AssertLogged("Refused 127.0.0.2 the use of /teams/a/missing: there is no such directory");
        AssertLogged("Refused 127.0.0.2 the use of /: no entry of 'exports'");
        AssertLogged("Refused 127.0.0.2 the use of /teams/b: no entry of 'exports'");
        AssertLogged("Refused 127.0.0.2 the use of /tls: the export has 'require-tls'");
        AssertLogged("Refused 127.0.0.3 the use of /teams/a: neither 'allow' nor 'exports' has its address");
    }

    [Fact]
    public async Task One_client_cannot_fill_the_log_or_crowd_out_another_and_is_heard_again_after_a_minute()
    {
        var noisy = await ConnectV3Async(OtherHost);
        for (var attempt = 0; attempt < 200; attempt++)
        {
            await noisy.MountAsync($"/missing-{attempt / 2}");
        }

        await V3.MountAsync("/typo");

        Assert.Equal(LineLimit.LinesPerClient, Log.Lines.Count(line => line.Contains("/missing-")));
        AssertLogged("Further refusals of 127.0.0.2 are left out");
        AssertLogged("Refused 127.0.0.1 the use of /typo");
        await PassAsync(TimeSpan.FromMinutes(1));
        await noisy.MountAsync("/later");
        AssertLogged("Refused 127.0.0.2 the use of /later");
    }

    [Fact]
    public async Task Looking_around_above_the_exports_crowds_out_no_refusal_and_a_listing_logs_none()
    {
        await Server.ExportAsync([new("/open", Local), new("/tls", Local) { NeedsTls = true }], Cancellation);
        var v4 = await ConnectAsync(1);

        var list = Ops.ReadDir(0, 4096, Attributes4.RdAttrError, Attributes4.Mode);
        (await v4.SendAsync(Ops.PutRootFh, list)).Succeeded();
        Assert.Empty(Log.Lines);
        for (var attempt = 0; attempt < 2 * LineLimit.LinesPerClient; attempt++)
        {
            await v4.SendAsync(Ops.PutRootFh, Ops.Lookup($".hidden-{attempt}"));
        }

        await V3.MountAsync("/other");
        AssertLogged("Refused 127.0.0.1 the use of /other");
    }

    [Fact]
    public async Task A_client_that_has_gone_and_whose_delegation_was_revoked_is_not_listed()
    {
        var file = await FileAsync();
        var (holder, opened) = await DelegateAsync(1, writes: true);
        (await holder.CloseAsync(opened)).Succeeded();
        holder.Dispose();
        await PassAsync(Lease * 2);

        Assert.Equal(NfsStatus.Ok, (await V3.WriteAsync(file, 0, new byte[1])).Status);

        await Rig.UntilAsync("it was not listed", () => Server.Status().Clients.All(client => client.Version == "3"));
    }

    [Fact]
    public async Task Many_clients_cannot_fill_the_log_either()
    {
        for (byte host = 1; host < 15; host++)
        {
            var client = await ConnectV3Async(new IPAddress([127, 0, 1, host]));
            for (var attempt = 0; attempt < LineLimit.LinesPerClient; attempt++)
            {
                await client.MountAsync($"/missing-{attempt}");
            }
        }

        Assert.Equal(LineLimit.Lines, Log.Lines.Count(line => line.Contains("/missing-")));
        AssertLogged("Further refusals of any client are left out");
    }

    [Fact]
    public async Task An_evicted_client_is_logged_with_what_it_lost_and_why()
    {
        await FileAsync();
        var (silent, other) = (await ConnectAsync(1, "sleeper"), await ConnectAsync(1, "other"));
        (await silent.LockAsync(await silent.OpenAsync("file"), 0, 10)).Succeeded();
        await PassAsync(Lease * 2, other);

        (await other.LockAsync(await other.OpenAsync("file"), 0, 10)).Succeeded();

        AssertLogged(
            "127.0.0.1 (sleeper) lost its state (opens 1, locks 1, delegations 0) because it was silent for longer "
            + "than 'lease', and another wanted its lock");
    }

    [Fact]
    public async Task A_revoked_delegation_is_logged_with_its_path()
    {
        var file = await FileAsync();
        await DelegateAsync(1, writes: true);
        await PassAsync(Lease * 2);

        Assert.Equal(NfsStatus.Ok, (await V3.WriteAsync(file, 0, new byte[1])).Status);

        await Rig.UntilAsync("it was logged", () => Log.Lines.Any(line => line.Contains("Revoked")));
        AssertLogged("Revoked the delegation of /file from 127.0.0.1 (holder) because it was silent");
    }

    [Fact]
    public async Task A_grace_period_is_logged_with_the_client_that_missed_it_and_a_start_without_one_is_quiet()
    {
        await FileAsync();
        await (await ConnectAsync(1)).OpenAsync("file");
        Assert.Empty(Log.Lines);

        await RestartAsync();
        AssertLogged("The grace period begins. Clients with state to reclaim: 1.");
        await EndGraceAsync();

        AssertLogged("The grace period is over. Clients that reclaimed: 0 of 1");
        AssertLogged("127.0.0.1 did not reclaim in the grace period");
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task An_nfs3_client_is_listed_beside_an_nfs4_client_of_its_address_and_after_that_has_gone(uint minor)
    {
        IEnumerable<(string, int)> Listed() =>
            Server.Status().Clients.Select(client => (client.Version, client.Connections)).Order();
        var v4 = await ConnectAsync(minor);
        Assert.Equal([("3", 1), ($"4.{minor}", 1)], Listed());

        v4.Dispose();

        await Rig.UntilAsync("only the NFSv3 client was left", () => Listed().SequenceEqual([("3", 1)]));
    }

    private void AssertLogged(string start) =>
        Assert.Single(Log.Lines, line => line.StartsWith(start, StringComparison.Ordinal));
}

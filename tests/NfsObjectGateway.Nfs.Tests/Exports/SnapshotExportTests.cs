using System.Net;
using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Tests.Exports;

/// <summary>127.0.0.1 administers the volume, and .2 has only the directory <c>team</c>.</summary>
public sealed class SnapshotExportTests : ServerTests
{
    private static readonly AttributeUpdate Open = new() { Mode = (UnixFileMode)0b111_101_101 };
    private static readonly AttributeUpdate Shut = new() { Mode = (UnixFileMode)0b111_000_000 };

    public SnapshotExportTests() => Options = Options with
    {
        Exports = [new("/", new(IPAddress.Loopback, 32)), new("/team", new(OtherHost, 32))],
    };

    [Fact]
    public async Task The_first_lookup_waits_for_the_snapshot_and_no_way_leads_above_the_export()
    {
        await V3.WriteFileAsync(await FindAsync(V3, Root, "team"), "file", "old"u8.ToArray());
        await Volume.Volume.CreateSnapshotAsync("monday", Cancellation);
        var (client, team) = await MountTeamAsync();

        var monday = await FindAsync(client, team, ".snapshots", "monday");

        var file = await FindAsync(client, monday, "file");
        Assert.Equal("old"u8.ToArray(), await client.ReadFileAsync(file));
        Assert.Equal(NfsStatus.RoFs, (await client.WriteAsync(file, 0, new byte[1])).Status);
        Assert.Equal(0b1u, (await client.AccessAsync(file, 0b1101)).Value);
        Assert.Equal(monday, await FindAsync(client, monday, ".."));
        var v4 = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "team", from: OtherHost));
        Assert.Equal(NfsStatus.Access, (await v4.SendAsync(Ops.PutFh(monday), new Op(Code.LookupP))).Status);
        Assert.Equal(NfsStatus.NoEnt, (await v4.SendAsync(Ops.PutRootFh, Ops.Lookup(".snapshots"))).Status);
    }

    [Fact]
    public async Task A_directory_that_was_moved_into_an_export_brings_no_past_with_it()
    {
        await V3.MkDirAsync(Root, "private", Open);
        await Volume.Volume.CreateSnapshotAsync("monday", Cancellation);
        await V3.RenameAsync(Root, "private", await FindAsync(V3, Root, "team"), "shared");
        var (client, team) = await MountTeamAsync();

        var list = await FindAsync(client, team, "shared", ".snapshots");

        Assert.Equal(NfsStatus.Access, (await client.LookupAsync(list, "monday")).Status);
    }

    [Fact]
    public async Task A_directory_above_that_was_shut_at_the_time_keeps_a_user_out_of_the_past()
    {
        var home = (await V3.MkDirAsync(Root, "home", Shut)).Value.Handle;
        var inner = (await V3.MkDirAsync(home, "inner", Open)).Value.Handle;
        await Volume.Volume.CreateSnapshotAsync("shut", Cancellation);
        await V3.SetAttrAsync(home, Open);
        await Volume.Volume.CreateSnapshotAsync("open", Cancellation);
        var user = V3.As(7, 7);

        var list = await FindAsync(user, inner, ".snapshots");

        Assert.Equal(NfsStatus.Access, (await user.LookupAsync(list, "shut")).Status);
        Assert.Equal(NfsStatus.Ok, (await user.LookupAsync(list, "open")).Status);
    }

    [Fact]
    public async Task Listing_the_snapshots_opens_none()
    {
        await Volume.Volume.CreateSnapshotAsync("monday", Cancellation);
        await Volume.Volume.CreateSnapshotAsync("tuesday", Cancellation);
        var before = Store.Requests.Count;

        var entries = await V3.ListAsync(await FindAsync(V3, Root, ".snapshots"));

        Assert.Equal(["monday", "tuesday"], entries.Select(entry => entry.Name));
        Assert.DoesNotContain(Store.Requests.Skip(before), request => request.IsUnder("checkpoints/"));
    }

    private static async Task<Handle> FindAsync(Nfs3Client client, Handle from, params string[] names)
    {
        foreach (var name in names)
        {
            from = (await client.LookupAsync(from, name)).Value.Handle;
        }

        return from;
    }

    private async Task<(Nfs3Client Client, Handle Team)> MountTeamAsync()
    {
        var client = await ConnectV3Async(OtherHost);
        return (client, (await client.MountAsync("/team")).Value);
    }
}

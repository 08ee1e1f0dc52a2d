using System.Security.Cryptography;

namespace NfsObjectGateway.Tests.Upgrading;

/// <summary>What the last release stored opens whole.</summary>
public sealed class StoredDataTests
{
    private static readonly byte[] Large = RandomNumberGenerator.GetBytes(3 << 20);

    [Theory]
    [InlineData(false, "kept")]
    [InlineData(false, "lost")]
    [InlineData(true, "kept")]
    [InlineData(true, "lost")]
    public async Task Files_handles_snapshots_and_history_outlive_the_upgrade(bool isEncrypted, string disk)
    {
        using var scratch = new Scratch();
        string[] key = isEncrypted ? ["--key-file", scratch.Write("key", new('1', 32))] : [];
        string[] volume = ["--store", scratch["store"], .. key];
        await using var old = await Release.GatewayAsync(volume);
        await old.ServeAsync();
        using var before = await Mounted.OnAsync(old);
        var large = await before.Client.WriteFileAsync(before.Root, "large", Large);
        await before.SaveAsync("note", "in the snapshot");
        (await old.AskAsync("snapshot", "create", "early")).Succeeded();
        await before.SaveAsync("note", "in the history");
        var moment = $"{DateTimeOffset.UtcNow:O}";
        await before.SaveAsync("note", "at present");
        var listing = await before.Client.ListAsync(before.Root);
        (await old.StopAsync()).Succeeded();
        if (disk == "lost")
        {
            Directory.Delete(old.DataDirectory, recursive: true);
        }

        await using var current = await Gateway.StartAsync([.. old.Arguments]);

        using var after = await Mounted.OnAsync(current);
        Assert.Equal(listing, await after.Client.ListAsync(before.Root));
        Assert.Equal(Large, await after.Client.ReadFileAsync(large));
        Assert.Equal("at present", await after.ReadTextAsync("note"));
        Assert.Single(current.Process.Errors.Split('\n'), line => line.Contains("from format 1 to 2"));
        Assert.Equal("in the snapshot", await ReadPastAsync(volume, "early"));
        Assert.Equal("in the history", await ReadPastAsync(volume, moment));
        (await current.Command(["check", "--read-data", .. volume]).RunAsync()).Succeeded();

        await current.StopAsync();
        (await current.AskAsync(["restore", .. volume, "--at", "early", "--yes"])).Succeeded();
        await current.ServeAsync();
        using var restored = await Mounted.OnAsync(current);
        Assert.Equal("in the snapshot", await restored.ReadTextAsync("note"));
    }

    [Fact]
    public async Task What_a_killed_gateway_had_not_uploaded_reaches_the_bucket_after_the_upgrade()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var old = await Release.GatewayAsync([.. s3.Arguments(), "--durability", "disk"]);
        await old.ServeAsync();
        using var before = await Mounted.OnAsync(old);
        await s3.SetFaultAsync(S3Fault.Busy);
        var large = await before.Client.WriteFileAsync(before.Root, "large", Large);
        await before.SaveAsync("small", "only on the disk");
        await old.KillAsync();
        await s3.SetFaultAsync(S3Fault.None);

        await using var current = await Gateway.StartAsync([.. old.Arguments]);
        (await current.AskAsync("drain")).Succeeded();
        await current.DestroyAsync();
        await current.ServeAsync();

        using var after = await Mounted.OnAsync(current);
        Assert.Equal(Large, await after.Client.ReadFileAsync(large));
        Assert.Equal("only on the disk", await after.ReadTextAsync("small"));
    }

    [Theory]
    [InlineData("--read-only")]
    [InlineData("--standby")]
    public async Task A_follower_of_the_last_release_stops_with_a_clear_message_at_a_newer_writer(string role)
    {
        using var scratch = new Scratch();
        string[] volume = ["--store", scratch["store"], "--durability", "bucket"];
        await using var writer = await Release.GatewayAsync([.. volume, "--standby"]);
        await writer.ServeAsync();
        await using var follower = await Release.GatewayAsync([.. volume, role]);
        await follower.Launch().UntilPrintedAsync(role == "--standby" ? "Standing by" : "Serving");

        await using var current = await Gateway.StartAsync(volume);
        using var mount = await Mounted.OnAsync(current);
        await mount.SaveAsync("file", "new");

        var ending = await follower.Process.EndAsync();
        Assert.Equal(1, ending.Status);
        Assert.Contains("newer release", ending.Errors);
        (await follower.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "has format 2", "Upgrade nfs-gateway");
        await mount.SaveAsync("file", "still served");
    }

    [Fact]
    public async Task New_followers_leave_the_format_alone_and_carry_on_through_the_upgrade()
    {
        using var scratch = new Scratch();
        string[] volume = ["--store", scratch["store"], "--durability", "bucket"];
        await using var old = await Release.GatewayAsync([.. volume, "--standby"]);
        await old.ServeAsync();
        await using var replica = await Gateway.StartAsync([.. volume, "--read-only"]);
        await using var standby = new Gateway([.. volume, "--standby"]);
        await standby.Launch().UntilPrintedAsync("Standing by");
        using var before = await Mounted.OnAsync(old);
        var file = await before.SaveAsync("old", "text");
        Assert.Contains("format 1", File.ReadAllText(scratch["store/volume"]));

        (await old.StopAsync()).Succeeded();
        await standby.Process.UntilAsync("it took over", standby.IsReadyAsync);

        using var after = await Mounted.OnAsync(standby);
        using var reading = await Mounted.OnAsync(replica);
        Assert.Equal("text"u8.ToArray(), await after.Client.ReadFileAsync(file));
        await after.SaveAsync("new", "text");
        await Rig.UntilAsync("the replica had both", async () => await reading.NamesAsync() is ["new", "old"]);
    }

    private static async Task<string> ReadPastAsync(string[] volume, string point)
    {
        await using var past = await Gateway.StartAsync([.. volume, "--read-only", "--at", point]);
        using var mount = await Mounted.OnAsync(past);
        return await mount.ReadTextAsync("note");
    }
}

using System.Security.Cryptography;

namespace NfsObjectGateway.Tests.Serving;

/// <summary>What each mode waits for, and what it keeps when the gateway's disk is lost.</summary>
public sealed class DurabilityTests
{
    private static readonly byte[] Large = RandomNumberGenerator.GetBytes(9 << 20);

    [Fact]
    public async Task Commit_mode_keeps_all_that_came_before_a_commit_and_may_lose_what_none_followed()
    {
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 20);
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await s3.SetFaultAsync(S3Fault.Busy);
            await mount.MakeDirectoryAsync("earlier");
            var commit = mount.CommitAsync(await mount.WriteUnstableAsync("file", Large));
            await s3.UntilRetriedAsync();
            Assert.False(commit.IsCompleted);

            await s3.SetFaultAsync(S3Fault.None);
            await commit;
            await s3.SetFaultAsync(S3Fault.Busy);
            await mount.MakeDirectoryAsync("later");
        }

        using var restored = await RestartAsync(gateway, s3, loseDisk: true);
        Assert.Equal(["earlier", "file"], await restored.NamesAsync());
        Assert.Equal(Large, await restored.ReadAsync("file"));
    }

    [Fact]
    public async Task Commit_mode_keeps_other_changes_on_its_disk_and_uploads_them_unasked()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync(s3.Arguments());
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await s3.SetFaultAsync(S3Fault.Busy);
            await mount.MakeDirectoryAsync("on-disk");
        }

        using (var mount = await RestartAsync(gateway, s3, loseDisk: false))
        {
            await mount.MakeDirectoryAsync("unasked");
            await gateway.UntilUploadedAsync();
        }

        using var restored = await RestartAsync(gateway, s3, loseDisk: true);
        Assert.Equal(["on-disk", "unasked"], await restored.NamesAsync());
    }

    [Fact]
    public async Task Bucket_mode_loses_nothing_that_it_acknowledged()
    {
        await using var s3 = await MemoryS3Server.StartAsync(latencyMs: 20);
        await using var gateway = await Gateway.StartAsync([.. s3.Arguments(), "--durability", "bucket"]);
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.SaveAsync("draft", "text");
            await s3.SetFaultAsync(S3Fault.Busy);
            var rename = Mounted.InsistAsync(() => mount.Client.RenameAsync(mount.Root, "draft", mount.Root, "final"));
            await s3.UntilRetriedAsync();
            Assert.False(rename.IsCompleted);

            await s3.SetFaultAsync(S3Fault.None);
            await rename;
            await mount.MakeDirectoryAsync("last");
            await s3.SetFaultAsync(S3Fault.Busy);
        }

        using var restored = await RestartAsync(gateway, s3, loseDisk: true);
        Assert.Equal(["final", "last"], await restored.NamesAsync());
        Assert.Equal("text", await restored.ReadTextAsync("final"));
    }

    [Fact]
    public async Task Disk_mode_commits_without_the_store_and_falls_back_to_an_earlier_state()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync([.. s3.Arguments(), "--durability", "disk"]);
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await s3.SetFaultAsync(S3Fault.Busy);
            await mount.CommitAsync(await mount.WriteUnstableAsync("kept", Large));
        }

        using (var mount = await RestartAsync(gateway, s3, loseDisk: false))
        {
            Assert.Equal(Large, await mount.ReadAsync("kept"));
            await gateway.UntilUploadedAsync();
            await s3.SetFaultAsync(S3Fault.Busy);
            await mount.CommitAsync(await mount.WriteUnstableAsync("lost", Large));
            Assert.True((await mount.Client.RemoveAsync(mount.Root, "kept")).Value);
        }

        using var restored = await RestartAsync(gateway, s3, loseDisk: true);
        Assert.Equal(["kept"], await restored.NamesAsync());
        Assert.Equal(Large, await restored.ReadAsync("kept"));
    }

    [Fact]
    public async Task Sigterm_uploads_what_no_commit_covered_and_a_restore_shows_progress()
    {
        await using var gateway = await Gateway.StartAsync();
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.WriteUnstableAsync("dirty", Large);
            Assert.Contains("The store holds everything", (await gateway.StopAsync()).Succeeded().Errors);
        }

        Directory.Delete(gateway.DataDirectory, recursive: true);
        await gateway.ServeAsync();

        using var restored = await Mounted.OnAsync(gateway);
        Assert.Equal(Large, await restored.ReadAsync("dirty"));
        await gateway.Process.UntilPrintedAsync("Replaying the log");
    }

    private static async Task<Mounted> RestartAsync(Gateway gateway, MemoryS3Server s3, bool loseDisk)
    {
        await (loseDisk ? gateway.DestroyAsync() : gateway.KillAsync());

        // A request that the dead gateway left in the server must meet the fault, not the healed store.
        await Rig.UntilAsync("the store was idle", async () => (await s3.TrafficAsync()).InFlight == 0);
        await s3.SetFaultAsync(S3Fault.None);
        await gateway.ServeAsync();
        return await Mounted.OnAsync(gateway);
    }
}

using System.Security.Cryptography;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Serving;

public sealed class OutageTests
{
    private const int Mebibyte = 1 << 20;

    [Theory]
    [InlineData(nameof(S3Fault.Silent))]
    [InlineData(nameof(S3Fault.Busy))]
    public async Task Commits_wait_reads_go_on_memory_is_bounded_and_all_resumes(string fault)
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await Gateway.StartAsync([.. s3.Arguments(), "--store-timeout", "2s"]);
        using var mount = await Mounted.OnAsync(gateway);
        using var flooder = await Mounted.OnAsync(gateway);
        var block = RandomNumberGenerator.GetBytes(Mebibyte);
        await mount.Client.WriteFileAsync(mount.Root, "cached", block);
        await mount.ReadAsync("cached");
        await s3.SetFaultAsync(Enum.Parse<S3Fault>(fault));

        var commit = mount.CommitAsync(await mount.WriteUnstableAsync("waiting", [1, 2, 3]));
        var flood = await flooder.WriteUnstableAsync("flood", []);
        var taken = 0UL;
        Reply3<Write3> reply;
        while ((reply = await flooder.Client.WriteAsync(flood, taken, block)).Status == NfsStatus.Ok)
        {
            Assert.InRange(taken += Mebibyte, 0UL, 256UL * Mebibyte);
        }

        Assert.Equal(NfsStatus.Delay, reply.Status);
        Assert.InRange(await gateway.MetricAsync("nfsgw_process_resident_bytes"), 1, 512 * Mebibyte);
        Assert.Equal(block, await mount.ReadAsync("cached"));
        await gateway.Process.UntilPrintedAsync("The store is failing");
        Assert.True(await gateway.IsReadyAsync());
        Assert.True(
            (await gateway.Http.GetAsync("/healthz", TestContext.Current.CancellationToken)).IsSuccessStatusCode);
        Assert.False(commit.IsCompleted);

        await s3.SetFaultAsync(S3Fault.None);
        await commit;
        await flooder.CommitAsync(flood);
        await gateway.DestroyAsync();
        await gateway.ServeAsync();

        using var restored = await Mounted.OnAsync(gateway);
        Assert.Equal([1, 2, 3], await restored.ReadAsync("waiting"));
        var flooded = await restored.ReadAsync("flood");
        Assert.Equal(taken, (ulong)flooded.Length);
        Assert.All(flooded.Chunk(Mebibyte), part => Assert.True(block.SequenceEqual(part)));
    }

    [Fact]
    public async Task A_stop_waits_for_the_store()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await StopDuringOutageAsync(s3);

        await s3.SetFaultAsync(S3Fault.None);
        (await gateway.Process.EndAsync()).Succeeded();

        Directory.Delete(gateway.DataDirectory, recursive: true);
        await gateway.ServeAsync();
        using var restored = await Mounted.OnAsync(gateway);
        Assert.Equal([7], await restored.ReadAsync("dirty"));
    }

    [Fact]
    public async Task A_second_signal_gives_up_and_says_so()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = await StopDuringOutageAsync(s3);

        var ending = await gateway.StopAsync();

        Assert.Equal((int)ExitStatus.Failed, ending.Status);
        Assert.Contains("Stopped before the store held everything", ending.Errors);
    }

    [Fact]
    public async Task A_gateway_that_is_still_starting_is_alive_but_not_ready_and_stops_cleanly()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await s3.SetFaultAsync(S3Fault.Silent);
        await using var gateway = new Gateway([.. s3.Arguments(), "--store-timeout", "1h"]);
        await gateway.Launch().UntilAsync("it asked the store", async () => (await s3.TrafficAsync()).Faulted > 0);

        Assert.Equal("ok\n", await gateway.Http.GetStringAsync("/healthz", TestContext.Current.CancellationToken));
        Assert.False(await gateway.IsReadyAsync());
        Assert.Equal(0, await gateway.MetricAsync("nfsgw_ready"));
        (await gateway.StopAsync()).Succeeded();
    }

    private static async Task<Gateway> StopDuringOutageAsync(MemoryS3Server s3)
    {
        var gateway = await Gateway.StartAsync(s3.Arguments());
        using var mount = await Mounted.OnAsync(gateway);
        await s3.SetFaultAsync(S3Fault.Busy);
        _ = mount.Client.CommitAsync(await mount.WriteUnstableAsync("dirty", [7]));
        await s3.UntilRetriedAsync();

        await gateway.Process.SignalAsync("TERM");
        await gateway.Process.UntilPrintedAsync("left to upload");
        Assert.False(await gateway.IsReadyAsync());
        return gateway;
    }
}

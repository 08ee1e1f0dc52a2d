using System.Diagnostics;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>What the gateway asks of its store and its memory for a long stream and for many small files.</summary>
internal static class StoreTraffic
{
    private const int SmallFiles = 10_000;
    private const int Clients = 4;

    public static async Task RunAsync(int latencyMs, int gibibytes)
    {
        var setup = new Setup(new(latencyMs), 1024 / Clients, ["--history", "0s"]);
        await using var bench = await Bench.StartAsync(setup);
        await SmallFilesAsync(bench);

        // The files are replaced for each GiB, so that the store, which is in memory, need not hold it all.
        var gateway = await bench.GatewayAsync();
        var before = (await bench.S3.TrafficAsync()).BytesReceived;
        for (var done = 0; done < gibibytes; done++)
        {
            await bench.LoadAsync(Target.Of(gateway), "write", Clients);
        }

        await bench.SettleAsync();
        var uploaded = (double)((await bench.S3.TrafficAsync()).BytesReceived - before) / ((long)gibibytes << 30);
        Console.WriteLine(
            $"Streaming {gibibytes} GiB uploaded {uploaded:0.0000} times that, with a peak of "
            + $"{Process.GetProcessById(gateway.Process.Id).PeakWorkingSet64 >> 20} MiB resident.");
    }

    private static async Task SmallFilesAsync(Bench bench)
    {
        var gateway = await bench.GatewayAsync("small", "--durability", "disk");
        var handles = new List<Handle>();
        using (var writer = await Nfs3Client.ConnectAsync(gateway.Nfs))
        {
            var (root, content) = ((await writer.MountAsync()).Value, new byte[4096]);
            while (handles.Count < SmallFiles)
            {
                Random.Shared.NextBytes(content);
                handles.Add(await writer.WriteFileAsync(root, $"{handles.Count}", content));
            }
        }

        await gateway.StopAsync();
        Directory.Delete(Path.Combine(gateway.DataDirectory, "cache"), recursive: true);
        await gateway.ServeAsync();
        var before = (await bench.S3.TrafficAsync()).Methods["GET"];
        using var reader = await Nfs3Client.ConnectAsync(gateway.Nfs);
        foreach (var handle in handles)
        {
            await reader.ReadFileAsync(handle);
        }

        var gets = (await bench.S3.TrafficAsync()).Methods["GET"] - before;
        Console.WriteLine($"Reading {SmallFiles:N0} files of 4 KiB from an empty cache took {gets} GETs.");
    }
}

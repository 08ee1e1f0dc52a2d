using System.Diagnostics;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>A client that comes just after many others, as all do after a failover.</summary>
internal static class ConnectStorm
{
    private const int Others = 1000;
    private const int BusyProcessesPerCore = 2;

    public static async Task<Trial> RunAsync(Bench bench)
    {
        await using var gateway = bench.NewGateway($"{Guid.NewGuid()}");
        await gateway.ServeAsync();
        using var setUp = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var call = RawSocket.Fragment(RawSocket.Call(Proc3.GetAttr, (await setUp.MountAsync()).Value));
        var sockets = new List<RawSocket>();
        var busy = Enumerable.Range(0, BusyProcessesPerCore * Environment.ProcessorCount)
            .Select(_ => new Launch("sha256sum", "/dev/zero").Start())
            .ToList();
        try
        {
            void Connect()
            {
                sockets.Add(new RawSocket(gateway.Nfs));
                sockets[^1].Stream.Write(call);
            }

            var (seconds, cost) = await Workloads.MeasureAsync(gateway, async () =>
            {
                // While the gateway is stopped they queue up in the kernel, so that it meets them all at once.
                await gateway.Process.SignalAsync("STOP");
                while (sockets.Count < Others)
                {
                    Connect();
                }

                await gateway.Process.SignalAsync("CONT");
                var started = Stopwatch.GetTimestamp();
                Connect();
                _ = await sockets[^1].ReceiveAsync() ?? throw new IOException("The last client was turned away.");
                return Stopwatch.GetElapsedTime(started).TotalSeconds;
            });
            var peak = Process.GetProcessById(gateway.Process.Id).PeakWorkingSet64 >> 20;
            return new(seconds, cost) { Details = [new("{0:0} MiB resident", peak)] };
        }
        finally
        {
            sockets.ForEach(socket => socket.Dispose());
            await Task.WhenAll(busy.Select(process => process.DisposeAsync().AsTask()));
        }
    }
}

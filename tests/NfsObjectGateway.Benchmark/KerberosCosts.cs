using System.Diagnostics;
using NfsObjectGateway.Nfs.Model;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Benchmark;

/// <summary>What each flavor of Kerberos costs, with a client that shares the processors and does as much.</summary>
internal static class KerberosCosts
{
    private const int Clients = 4;
    private const int Mebibyte = 1 << 20;
    private const string Rival = "AUTH_SYS";

    public static IReadOnlyList<Workload> All { get; } =
    [
        Stat(Security.Krb5), Stat(Security.Krb5i), Stat(Security.Krb5p),
        Read(Security.Krb5), Read(Security.Krb5i), Read(Security.Krb5p),
    ];

    private static string NameOf(Security flavor) => $"{new SecurityList(flavor)}";

    private static Workload Stat(Security flavor) => new(
        $"stat-{NameOf(flavor)}",
        $"GETATTR with {NameOf(flavor)}",
        "/s",
        Rival,
        bench => RunAsync(bench, flavor, Proc3.GetAttr, []));

    private static Workload Read(Security flavor) => new(
        $"read-{NameOf(flavor)}",
        $"1 MiB reads with {NameOf(flavor)}",
        " MiB/s",
        Rival,
        bench => RunAsync(bench, flavor, Proc3.Read, [0UL, Mebibyte]));

    private static async Task<Trial> RunAsync(Bench bench, Security flavor, uint procedure, object[] more)
    {
        await using var kdc = await Kdc.StartAsync();

        // The gateway outlives this KDC, and reads its keytab for each context.
        File.Copy(kdc.ServerKeytab, bench.Scratch["keytab"], overwrite: true);
        var gateway = await bench.GatewayAsync("kerberos", "--keytab", bench.Scratch["keytab"]);
        using var setUp = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var file = await setUp.WriteFileAsync((await setUp.MountAsync()).Value, "file", new byte[Mebibyte]);
        var ticket = await kdc.TicketAsync("root");

        async Task<int> RepeatAsync(GssService? service, long started)
        {
            using var session = service is { } given ? await GssSession.StartAsync(gateway.Nfs, ticket, given) : null;
            using var client = await Nfs3Client.ConnectAsync(gateway.Nfs) with { Kerberos = session };
            var count = 0;
            for (; Stopwatch.GetElapsedTime(started).TotalSeconds < bench.Seconds; count++)
            {
                var results = await client.CallAsync(Nfs3Client.Nfs, procedure, file, more);
                if ((NfsStatus)results.ReadUInt32() is not NfsStatus.Ok and var status)
                {
                    throw new NfsStatusException(status);
                }
            }

            return count;
        }

        async Task<double> RateAsync(GssService? service)
        {
            var started = Stopwatch.GetTimestamp();
            var counts = await Task.WhenAll(Enumerable.Range(0, Clients).Select(_ => RepeatAsync(service, started)));
            return counts.Sum() / Stopwatch.GetElapsedTime(started).TotalSeconds;
        }

        var (rate, cost) = await Workloads.MeasureAsync(gateway, () => RateAsync(SecurityList.ServiceOf(flavor)));
        return new(rate, cost, await RateAsync(service: null));
    }
}

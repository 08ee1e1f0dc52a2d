using System.Diagnostics;
using System.Net;
using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.Attributes4;

namespace NfsObjectGateway.Benchmark;

/// <summary>The workloads that need a client of our own: NFSv4.1, TLS, and data that compresses.</summary>
internal static class FeatureCosts
{
    private const int Clients = 4;
    private const int Mebibyte = 1 << 20;

    public static IReadOnlyList<Workload> All { get; } =
    [
        new("stat-v41", "NFSv4.1 GETATTR, 4 clients", "/s", Workloads.Ganesha, SessionsAsync),
        new("stat-tls", "GETATTR over TLS", "/s", "no TLS", bench => TlsAsync(bench, reads: false)),
        new("read-tls", "1 MiB reads over TLS", " MiB/s", "no TLS", bench => TlsAsync(bench, reads: true)),
        new("write-key", "writes of text, encrypted", " MiB/s", "as is", bench => WriteAsync(bench, "key")),
        new("write-lz4", "writes of text, LZ4", " MiB/s", "as is", bench => WriteAsync(bench, "lz4")),
        new("write-zstd", "writes of text, zstd", " MiB/s", "as is", bench => WriteAsync(bench, "zstd")),
    ];

    // The project's own source: real text, which compresses as code and logs do.
    private static readonly Lazy<byte[]> Text = new(() =>
    {
        var files = Directory.GetFiles(Path.Combine(Rig.Repository, "src"), "*.cs", SearchOption.AllDirectories);
        var source = files.Order().SelectMany(File.ReadAllBytes);
        return [.. Enumerable.Repeat(source, 10).SelectMany(bytes => bytes).Take(Mebibyte)];
    });

    private static async Task<Trial> SessionsAsync(Bench bench)
    {
        async Task<double> RateAsync(IPEndPoint server, string path)
        {
            var clients = await Task.WhenAll(
                Enumerable.Range(0, Clients).Select(_ => Nfs4TestClient.ConnectAsync(server, 1, $"{Guid.NewGuid()}")));
            var steps = path.Split('/', StringSplitOptions.RemoveEmptyEntries).Select(Ops.Lookup);
            var directory = (await clients[0].SendAsync([Ops.PutRootFh, .. steps, Ops.GetFh])).Get<Handle>();

            // Type, change, size, file id, mode, links and times, as Linux asks for them.
            var ask = Ops.GetAttr(
                Attributes4.Type, Change, Size, Attributes4.FileId, Mode, NumLinks, TimeAccess, TimeMetadata,
                TimeModify);
            return await RepeatAsync(
                bench, clients, async client => (await client.OnAsync(directory, ask)).Succeeded());
        }

        var gateway = await bench.GatewayAsync();
        var (rate, cores) = await Workloads.MeasureAsync(gateway, () => RateAsync(gateway.Nfs, "/"));
        if (!bench.RunsGanesha)
        {
            return new(rate, cores);
        }

        return new(rate, cores, await RateAsync(new(IPAddress.Loopback, Bench.GaneshaPort), bench.Export));
    }

    private static async Task<Trial> TlsAsync(Bench bench, bool reads)
    {
        var (certificate, key) = (bench.Scratch["tls.crt"], bench.Scratch["tls.key"]);
        if (!File.Exists(key))
        {
            using var pair = ECDsa.Create(ECCurve.NamedCurves.nistP256);
            using var signed = new CertificateRequest("CN=gateway", pair, HashAlgorithmName.SHA256)
                .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
            File.WriteAllText(certificate, signed.ExportCertificatePem());
            File.WriteAllText(key, pair.ExportPkcs8PrivateKeyPem());
        }

        var gateway = await bench.GatewayAsync("tls", "--tls-cert", certificate, "--tls-key", key);
        using var trusted = X509CertificateLoader.LoadCertificateFromFile(certificate);
        using var setUp = await Nfs3Client.ConnectAsync(gateway.Nfs);
        var file = await setUp.WriteFileAsync((await setUp.MountAsync()).Value, "file", Text.Value);
        var call = RawSocket.Fragment(
            reads ? RawSocket.Call(Proc3.Read, file, 0UL, Mebibyte) : RawSocket.Call(Proc3.GetAttr, file));

        async Task<double> RateAsync(bool isSecure)
        {
            var sockets = Enumerable.Range(0, Clients).Select(_ => new RawSocket(gateway.Nfs)).ToList();
            foreach (var socket in isSecure ? sockets : [])
            {
                // A NULL call with AUTH_TLS asks for TLS. RFC 9289, section 4.1.
                await socket.ExchangeAsync(RawSocket.TlsProbe);
                var secure = new SslStream(socket.Stream, false, (_, shown, _, _) => trusted.Equals(shown));
                await secure.AuthenticateAsClientAsync(
                    new SslClientAuthenticationOptions
                    {
                        TargetHost = "gateway",
                        ApplicationProtocols = [new("sunrpc")],
                    });
                socket.Stream = secure;
            }

            var buffers = sockets.ToDictionary(socket => socket, _ => new byte[Mebibyte + 4096]);
            return await RepeatAsync(bench, sockets, async socket =>
            {
                var reply = buffers[socket];
                await socket.SendAsync(call);
                await socket.Stream.ReadExactlyAsync(reply.AsMemory(0, 4));
                var length = IPAddress.NetworkToHostOrder(BitConverter.ToInt32(reply)) & int.MaxValue;
                await socket.Stream.ReadExactlyAsync(reply.AsMemory(0, length));
                if (length <= (reads ? Mebibyte : 100))
                {
                    throw new IOException("The call failed.");
                }
            });
        }

        var (rate, cores) = await Workloads.MeasureAsync(gateway, () => RateAsync(isSecure: true));
        return new(rate, cores, await RateAsync(isSecure: false));
    }

    private static async Task<Trial> WriteAsync(Bench bench, string feature)
    {
        var key = bench.Scratch.Write("volume.key", "a key for the benchmark, which is no secret");
        var plain = await bench.GatewayAsync("as-is", "--compression", "none");
        var gateway = await bench.GatewayAsync(
            feature, feature == "key" ? ["--compression", "none", "--key-file", key] : ["--compression", feature]);
        var each = Math.Max(1, bench.FileMebibytes / Clients);

        async Task<double> RateAsync(Gateway target)
        {
            var started = Stopwatch.GetTimestamp();
            await Task.WhenAll(Enumerable.Range(0, Clients).Select(async id =>
            {
                using var client = await Nfs3Client.ConnectAsync(target.Nfs);
                var file = await client.WriteFileAsync((await client.MountAsync()).Value, $"{id}", default);
                for (var at = 0UL; at < (ulong)each; at++)
                {
                    _ = (await client.WriteAsync(file, at * Mebibyte, Text.Value)).Value;
                }

                _ = (await client.CommitAsync(file)).Value;
            }));
            return each * Clients / Stopwatch.GetElapsedTime(started).TotalSeconds;
        }

        await bench.S3.ReserveAsync(3 * each * Clients);
        await bench.SettleAsync();
        var (rate, cores) = await Workloads.MeasureAsync(gateway, () => RateAsync(gateway));
        await bench.SettleAsync();
        return new(rate, cores, await RateAsync(plain));
    }

    /// <summary>Has each client repeat a call for the length of a run, and closes them.</summary>
    private static async Task<double> RepeatAsync<T>(Bench bench, IEnumerable<T> clients, Func<T, Task> call)
        where T : IDisposable
    {
        var started = Stopwatch.GetTimestamp();
        var counts = await Task.WhenAll(clients.Select(async client =>
        {
            using var owned = client;
            var count = 0;
            for (; Stopwatch.GetElapsedTime(started).TotalSeconds < bench.Seconds; count++)
            {
                await call(client);
            }

            return count;
        }));
        return counts.Sum() / Stopwatch.GetElapsedTime(started).TotalSeconds;
    }
}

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

    // A record mark, and an accepted reply whose verifier is "STARTTLS".
    private const int TlsOfferLength = 36;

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
            var rate = await RepeatedCall.RateAsync(
                bench, [.. clients.Select(client => InSession(server, client.Session, Ops.PutFh(directory), ask))]);
            Array.ForEach(clients, client => client.Dispose());
            return rate;
        }

        var gateway = await bench.GatewayAsync();
        var (rate, cost) = await Workloads.MeasureAsync(gateway, () => RateAsync(gateway.Nfs, "/"));
        if (!bench.RunsGanesha)
        {
            return new(rate, cost);
        }

        return new(rate, cost, await RateAsync(new(IPAddress.Loopback, Bench.GaneshaPort), bench.Export));
    }

    /// <summary>Repeats operations on a session's last slot, which its own client has not used.</summary>
    private static RepeatedCall InSession(IPEndPoint server, Fixed session, params Op[] ops)
    {
        const int Compound = 1, MinorVersion = 1, ShortestReply = 160;
        Op[] all = [Ops.Sequence(session, 1, Nfs4TestClient.Slots - 1), .. ops];
        object?[] encoded = [.. all.Select(op => new object?[] { op.Number, op.Arguments })];
        var record = RawSocket.Fragment(
            RawSocket.CallAsRoot(Nfs4Connection.Nfs, Compound, "", MinorVersion, all.Length, encoded));
        var id = WireValues.Encode(session);
        return new(new RawSocket(server), record, ShortestReply)
        {
            SequenceOffset = record.AsSpan().IndexOf(id) + id.Length,
        };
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
                socket.Stream.Write(RawSocket.Fragment(RawSocket.TlsProbe));
                socket.Stream.ReadExactly(new byte[TlsOfferLength]);
                var secure = new SslStream(socket.Stream, false, (_, shown, _, _) => trusted.Equals(shown));
                secure.AuthenticateAsClient(
                    new SslClientAuthenticationOptions
                    {
                        TargetHost = "gateway",
                        ApplicationProtocols = [new("sunrpc")],
                    });
                socket.Stream = secure;
            }

            return await RepeatedCall.RateAsync(
                bench, sockets.ConvertAll(socket => new RepeatedCall(socket, [.. call], reads ? Mebibyte : 100)));
        }

        var (rate, cost) = await Workloads.MeasureAsync(gateway, () => RateAsync(isSecure: true));
        return new(rate, cost, await RateAsync(isSecure: false));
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
        var (rate, cost) = await Workloads.MeasureAsync(gateway, () => RateAsync(gateway));
        await bench.SettleAsync();
        return new(rate, cost, await RateAsync(plain));
    }
}

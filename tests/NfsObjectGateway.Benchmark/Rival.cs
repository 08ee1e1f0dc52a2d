using System.Diagnostics;

namespace NfsObjectGateway.Benchmark;

/// <summary>A FUSE file system on the benchmark's store, with its stock settings.</summary>
internal sealed record Rival(string Name, Func<Bench, string, string[]> Command)
{
    private const int Mebibyte = 1 << 20;

    public static IReadOnlyList<Rival> All { get; } =
    [
        new("s3fs", (bench, mount) =>
        [
            "s3fs", S3Server.Bucket, mount, "-f", "-o", $"url={bench.S3.Endpoint.OriginalString}",
            "-o", "use_path_request_style", "-o", $"tmpdir={bench.Scratch.Root}",
        ]),
        new("rclone", (bench, mount) =>
        [
            "rclone", "mount", $":s3:{S3Server.Bucket}/rclone", mount, "--config", "/dev/null",
            "--s3-provider", "Other", "--s3-endpoint", bench.S3.Endpoint.OriginalString, "--s3-no-check-bucket",
            "--s3-access-key-id", S3Server.AccessKey, "--s3-secret-access-key", S3Server.SecretKey,
        ]),
    ];

    /// <summary>MiB a second, from creating a file until the store has it.</summary>
    public Task<double> WriteAsync(Bench bench, int mebibytes) => WithMountAsync(bench, path =>
    {
        var block = new byte[Mebibyte];
        Random.Shared.NextBytes(block);
        var started = Stopwatch.GetTimestamp();

        // Both upload the rest in close.
        using (var file = new FileStream(path, FileMode.CreateNew, FileAccess.Write, FileShare.ReadWrite, 0))
        {
            for (var done = 0; done < mebibytes; done++)
            {
                file.Write(block);
            }
        }

        return mebibytes / Stopwatch.GetElapsedTime(started).TotalSeconds;
    });

    /// <summary>MiB a second from a new mount, for the head of the file that was written.</summary>
    public Task<double> ReadAsync(Bench bench, int mebibytes) => WithMountAsync(bench, path =>
    {
        var block = new byte[Mebibyte];
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, 0);
        var started = Stopwatch.GetTimestamp();
        for (var done = 0; done < mebibytes; done++)
        {
            file.ReadExactly(block);
        }

        return mebibytes / Stopwatch.GetElapsedTime(started).TotalSeconds;
    });

    public Task RemoveAsync(Bench bench) => WithMountAsync(bench, path =>
    {
        File.Delete(path);
        return 0;
    });

    private async Task<double> WithMountAsync(Bench bench, Func<string, double> useFile)
    {
        var mount = Directory.CreateDirectory(bench.Scratch[Name]).FullName;
        var environment = Gateway.CleanEnvironment();
        environment["AWSACCESSKEYID"] = S3Server.AccessKey;
        environment["AWSSECRETACCESSKEY"] = S3Server.SecretKey;
        environment["SSL_CERT_FILE"] = environment["CURL_CA_BUNDLE"] = bench.Authority;
        await using var process = new Launch(Command(bench, mount)) { Environment = environment }.Start();
        await process.UntilAsync(
            $"{Name} had mounted", async () => (await new Launch("mountpoint", "-q", mount).RunAsync()).Status == 0);
        try
        {
            return await Task.Run(() => useFile(Path.Combine(mount, $"{Name}.dat"))).WaitAsync(Rig.Patience);
        }
        finally
        {
            await new Launch("umount", "--lazy", mount).RunAsync();
        }
    }
}

using System.Globalization;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests.Recovery;

public sealed class KillTests
{
    private const int Writers = 4;
    private const int FilesKept = 8;

    /// <summary>Kills it 6 times, or as often as tests/kill-loop says.</summary>
    [Fact]
    public async Task No_acknowledged_byte_is_lost_when_the_gateway_is_killed_and_half_of_the_time_loses_its_disk()
    {
        var kills = int.Parse(Environment.GetEnvironmentVariable("KILLS") ?? "6", CultureInfo.InvariantCulture);
        await using var ceph = await Ceph.StartAsync();
        await using var gateway = new Gateway([.. ceph.Arguments(), "--history", "0s"]);
        var writers = Enumerable.Range(0, Writers).Select(id => new Writer(id)).ToList();
        var random = new Random(1);

        for (var kill = 0; kill < kills; kill++)
        {
            // Of every six runs, three lose their disk. The one in disk mode does not, as that promises nothing.
            var (mode, losesDisk) = (kill % 6) switch
            {
                0 => ("disk", false),
                1 or 4 => ("commit", true),
                2 => ("bucket", false),
                3 => ("bucket", true),
                _ => ("commit", false),
            };
            await gateway.ServeAsync("--durability", mode);
            await Task.WhenAll(writers.Select(writer => writer.VerifyAsync(gateway)));

            // What the last run left on its disk only is safe from the next loss once it has been uploaded.
            await gateway.UntilUploadedAsync();
            var before = writers.Sum(writer => writer.Acknowledged);
            var writing = Task.WhenAll(writers.Select(writer => writer.WriteUntilKilledAsync(gateway)));
            await gateway.Process.UntilAsync(
                "a write was acknowledged",
                () => Task.FromResult(writers.Sum(writer => writer.Acknowledged) > before || writing.IsCompleted));

            // Now and then it lives long enough for collection and compaction to start.
            await Task.Delay(random.Next(kill % 25 == 24 ? 12_000 : 400), TestContext.Current.CancellationToken);
            Assert.False(writing.IsCompleted, $"{writing.Exception}");
            await (losesDisk ? gateway.DestroyAsync() : gateway.KillAsync());
            await writing;
        }

        await gateway.ServeAsync();
        await Task.WhenAll(writers.Select(writer => writer.VerifyAsync(gateway)));
        (await gateway.Command(["check", "--read-data", .. ceph.Arguments()]).RunAsync()).Succeeded();
        TestContext.Current.SendDiagnosticMessage(
            $"{kills} kills, {writers.Sum(writer => writer.Acknowledged)} acknowledged commits, none lost");
    }

    /// <summary>Makes files and appends to them, and remembers what each commit covered.</summary>
    private sealed class Writer(int id)
    {
        private readonly List<(string Name, Handle Handle, byte[] Content)> files = [];
        private readonly Random random = new(id);
        private int names;
        private int acknowledged;

        public int Acknowledged => Volatile.Read(ref acknowledged);

        public async Task VerifyAsync(Gateway gateway)
        {
            using var mount = await Mounted.OnAsync(gateway);
            foreach (var (name, handle, content) in files)
            {
                Assert.Equal(handle, (await mount.Client.LookupAsync(mount.Root, name)).Value.Handle);
                var found = await mount.Client.ReadFileAsync(handle);
                Assert.True(found.AsSpan().StartsWith(content), $"{name} has lost acknowledged bytes.");
            }
        }

        public async Task WriteUntilKilledAsync(Gateway gateway)
        {
            try
            {
                using var mount = await Mounted.OnAsync(gateway);
                while (true)
                {
                    await (files.Count > 0 && random.Next(3) == 0 ? AppendAsync(mount) : CreateAsync(mount));
                    Interlocked.Increment(ref acknowledged);
                }
            }
            catch (Exception e) when (e is IOException or System.Net.Sockets.SocketException)
            {
                // The gateway is gone.
            }
        }

        private async Task CreateAsync(Mounted mount)
        {
            if (files.Count == FilesKept)
            {
                var oldest = files[0].Name;
                files.RemoveAt(0);
                await Mounted.InsistAsync(() => mount.Client.RemoveAsync(mount.Root, oldest));
            }

            var (name, content) = ($"{id}-{names++}", Noise(random.Next(5) == 0 ? 2 << 20 : 20_000));
            var handle = await mount.WriteUnstableAsync(name, content);
            await mount.CommitAsync(handle);
            files.Add((name, handle, content));
        }

        private async Task AppendAsync(Mounted mount)
        {
            var index = random.Next(files.Count);
            var ((name, handle, content), more) = (files[index], Noise(random.Next(5) == 0 ? 600_000 : 5000));
            await Mounted.InsistAsync(
                () => mount.Client.WriteAsync(handle, (ulong)content.Length, more, Stability.FileSync));
            files[index] = (name, handle, [.. content, .. more]);
        }

        private byte[] Noise(int most)
        {
            var bytes = new byte[1 + random.Next(most)];
            random.NextBytes(bytes);
            return bytes;
        }
    }
}

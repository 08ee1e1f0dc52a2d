using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>A data directory that knows which of its bytes a power cut would keep.</summary>
internal sealed class SimulatedDisk : IDisk
{
    private readonly string root;
    private readonly SimulatedProcess process;
    private readonly Weather weather;
    private Dictionary<string, byte[]> syncedMetadata;

    public SimulatedDisk(string root, SimulatedProcess process, Weather weather)
    {
        this.root = root;
        this.process = process;
        this.weather = weather;
        syncedMetadata = ReadMetadata();
    }

    private string Metadata => Path.Combine(root, "metadata");

    public async ValueTask SyncAsync(string path)
    {
        var written = Path.GetDirectoryName(path) == Metadata ? ReadMetadata() : null;
        await process.DelayAsync(weather.UpTo(weather.Chance(weather.FaultRate) ? 0.5 : 0.005));
        syncedMetadata = written ?? syncedMetadata;
    }

    public async ValueTask CreateAsync(string path, ReadOnlyMemory<byte> content)
    {
        await process.DelayAsync(weather.UpTo(0.005));
        if (path.Contains("staged", StringComparison.Ordinal) && weather.Chance(weather.FaultRate))
        {
            throw new IOException("No space left on device");
        }

        File.WriteAllBytes(path, content.Span);
        await process.DelayAsync(weather.UpTo(0.005));
    }

    public void Move(string from, string to)
    {
        Directory.Move(from, to);
        syncedMetadata = from == Metadata || to == Metadata ? ReadMetadata() : syncedMetadata;
    }

    public (long Free, long Total) Measure(string directory) => (1L << 40, 1L << 41);

    /// <summary>Copies what a crash at this moment would leave.</summary>
    public void CopyTo(string target, bool losePower, Random random)
    {
        var files = Directory.Exists(root) ? Directory.GetFiles(root, "*", SearchOption.AllDirectories) : [];
        foreach (var file in files.Order(StringComparer.Ordinal))
        {
            var name = Path.GetRelativePath(root, file);
            var isCache = name.StartsWith("cache/", StringComparison.Ordinal);
            if (isCache || name == "volume-id" || name.StartsWith("staged/", StringComparison.Ordinal))
            {
                var content = Read(file);
                Write(target, name, isCache && losePower ? Tear(content, random) : content);
            }
        }

        foreach (var (name, content) in losePower ? syncedMetadata : ReadMetadata())
        {
            Write(target, Path.Combine("metadata", name), content);
        }
    }

    private static byte[] Tear(byte[] content, Random random)
    {
        var page = random.Next((content.Length / 4096) + 1) * 4096;
        content.AsSpan(page, Math.Min(4096, content.Length - page)).Clear();
        return random.Next(4) == 0 ? content[..random.Next(content.Length + 1)] : content;
    }

    private static void Write(string target, string name, byte[] content)
    {
        var path = Path.Combine(target, name);
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        File.WriteAllBytes(path, content);

        // The cache orders its files by this, and a seed has to take the same course every time.
        File.SetLastWriteTimeUtc(path, DateTime.UnixEpoch);
    }

    private static byte[] Read(string path)
    {
        using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        var content = new byte[RandomAccess.GetLength(file)];
        RandomAccess.Read(file, content, 0);
        return content;
    }

    private Dictionary<string, byte[]> ReadMetadata() => Directory.Exists(Metadata)
        ? Directory.GetFiles(Metadata)
            .Where(file => !file.EndsWith("-shm", StringComparison.Ordinal))
            .ToDictionary(file => Path.GetFileName(file), Read)
        : [];
}

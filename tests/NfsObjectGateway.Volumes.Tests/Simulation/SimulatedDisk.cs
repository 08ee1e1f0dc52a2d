using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>A data directory that knows which of its bytes a power cut would keep.</summary>
internal sealed class SimulatedDisk(string root, SimulatedProcess process, Weather weather) : IDisk
{
    private const int LogHeaderSize = 32;
    private const int LogFrameSize = 24 + 4096;

    private LogState? synced;

    private string Database => Path.Combine(root, "metadata", "metadata.db");

    public async ValueTask SyncAsync(string path)
    {
        var written = path == Database + "-wal" ? ReadLogState() : null;
        var longest = weather is { HasSlowDisk: true, FaultRate: > 0 } ? 4
            : weather.Chance(weather.FaultRate) ? 0.5
            : 0.005;
        await process.DelayAsync(weather.UpTo(longest));
        synced = written ?? synced;
    }

    public async ValueTask WriteAsync(SafeFileHandle file, long offset, ReadOnlyMemory<byte> content)
    {
        await process.DelayAsync(weather.UpTo(0.002));
        RandomAccess.Write(file, content.Span[..(content.Length / 2)], offset);
        await process.DelayAsync(weather.UpTo(weather.Chance(weather.FaultRate) ? 0.5 : 0.002));
        if (!weather.HasSlowDisk && weather.Chance(weather.FaultRate))
        {
            throw new IOException("No space left on device");
        }

        RandomAccess.Write(file, content.Span, offset);
        await process.DelayAsync(weather.UpTo(0.001));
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
        synced = null;
        process.CountStep();
    }

    public (long Free, long Total) Measure(string directory) => (1L << 40, 1L << 41);

    /// <summary>Copies what a crash at this moment would leave.</summary>
    public void CopyTo(string target, bool losePower, Random random)
    {
        var files = Directory.Exists(root) ? Directory.GetFiles(root, "*", SearchOption.AllDirectories) : [];
        foreach (var file in files.Order(StringComparer.Ordinal))
        {
            var name = Path.GetRelativePath(root, file);
            if (name.Split('/')[0] is "cache" or "volume-id" or "staged" or "metadata" or "metadata.next"
                && file != Database + "-shm")
            {
                Write(target, name, losePower ? AfterPowerCut(name, Read(file), random) : Read(file));
            }
        }
    }

    private byte[] AfterPowerCut(string name, byte[] content, Random random)
    {
        if (name.StartsWith("cache/", StringComparison.Ordinal))
        {
            return Tear(content, random);
        }

        if (name.StartsWith("metadata/backlog", StringComparison.Ordinal))
        {
            return random.Next(4) == 0 ? Tear(content, random) : [];
        }

        return name == "metadata/metadata.db-wal" ? DropUnsynced(content) : content;
    }

    // SQLite syncs by itself what it copies into the database, and the log before it starts that over.
    private byte[] DropUnsynced(byte[] log)
    {
        if (synced is null || ReadLogState() is not { } now)
        {
            return log;
        }

        var frames = Math.Max(now.Copied, now.Salt == synced.Salt ? synced.Frames : 0);
        return log[..Math.Min(log.Length, LogHeaderSize + (frames * LogFrameSize))];
    }

    // The offsets are those of the wal-index header in SQLite's "WAL-mode File Format".
    private LogState? ReadLogState()
    {
        if (!File.Exists(Database + "-shm"))
        {
            return null;
        }

        using var index = File.OpenHandle(Database + "-shm", FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        Span<byte> header = stackalloc byte[100];
        RandomAccess.Read(index, header, 0);
        return new(
            BitConverter.ToInt32(header[16..]), BitConverter.ToInt64(header[32..]), BitConverter.ToInt32(header[96..]));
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

    /// <summary>The frames in the write-ahead log, which round of it they belong to, and how many are copied.</summary>
    private sealed record LogState(int Frames, long Salt, int Copied);
}

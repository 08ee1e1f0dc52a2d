using NfsObjectGateway.Volumes.Copying;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Commands that run beside a test's gateway, on its bucket and with a data directory of their own.</summary>
internal static class VolumeSteps
{
    public static VolumeOptions NoHistory(VolumeOptions options) => options with { History = TimeSpan.Zero };

    public static VolumeOptions NoCache(VolumeOptions options) => options with { CacheSize = 0 };

    public static VolumeOptions Beside(this TestVolume test, string name = "beside") =>
        test.Options with { DataDirectory = $"{test.Options.DataDirectory}-{name}", Standby = false };

    public static async Task<List<string>> CheckAsync(this TestVolume test, bool readData = true) =>
    [
        .. (await VolumeCheck.RunAsync(test.Beside("check"), test.Environment, readData, null, Cancel)).Damage
            .Select(damage => damage.ToString()),
    ];

    public static Task<Volume> OpenPastAsync(this TestVolume test, PastPoint point) =>
        Volume.OpenPastAsync(test.Beside(), test.Environment, point, null, Cancel);

    /// <summary>Imports the source's objects under <c>from/</c> in place, into the directory <c>in</c>.</summary>
    /// <returns>Each path with what became of it.</returns>
    public static async Task<List<string>> ImportInPlaceAsync(this TestVolume test, bool overwrites = false) =>
    [
        .. (await test.Sources.ImportAsync(test.Volume, "from", "in", overwrites, Cancel))
            .Select(item => $"{item.Key} {item.Value}"),
    ];

    public static TreePath PathOf(string path) => TreePath.TryParse(Utf8(path))!.Value;

    public static Task LimitAsync(this TestVolume test, string path, Amount limit) =>
        test.Volume.Trees.SetQuotaAsync(PathOf(path), _ => limit, Cancel);

    public static Amount UsedOf(this TestVolume test, string path) =>
        test.Volume.Trees.Quotas().Single(quota => quota.Path == PathOf(path)).Used;

    public static Task CloneAsync(this TestVolume test, string source, string target, PastPoint? at = null) =>
        test.Volume.Trees.BuildAsync(new(PathOf(target)) { Source = PathOf(source), At = at }, _ => { }, Cancel);

    public static Task<CopyReport> CopyToAsync(this TestVolume test, MemoryStore destination) =>
        VolumeCopy.RunAsync(test.Beside("copy"), test.Environment, destination, null, Cancel);

    /// <summary>Takes a checkpoint and leaves it unpinned.</summary>
    public static async Task CheckpointAsync(this TestVolume test)
    {
        await test.Volume.CreateSnapshotAsync("passing", Cancel);
        await test.Volume.DeleteSnapshotAsync("passing", Cancel);
    }

    /// <summary>What SIGKILL would leave now. A test's crash leaves more, as closing the volume commits.</summary>
    public static List<(string Name, byte[] Content)> ReadDataDirectory(this TestVolume test) =>
    [
        .. Directory.GetFiles(test.Options.DataDirectory, "*", SearchOption.AllDirectories)
            .Select(file => (Name: Path.GetRelativePath(test.Options.DataDirectory, file), Path: file))
            .Where(file => file.Name is not ("lock" or "metadata/metadata.db-shm"))
            .Select(file => (file.Name, File.ReadAllBytes(file.Path))),
    ];

    public static void WriteDataFile(this TestVolume test, string name, byte[] content)
    {
        var path = Path.Combine(test.Options.DataDirectory, name);
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        File.WriteAllBytes(path, content);
    }

    public static string[] BacklogFiles(this TestVolume test) =>
        Directory.GetFiles(Path.Combine(test.Options.DataDirectory, "metadata"), "backlog.*");

    public static void DeleteRedoAndBacklog(this TestVolume test) => Array.ForEach(
        [Path.Combine(test.Options.DataDirectory, "metadata", "redo"), .. test.BacklogFiles()], File.Delete);

    public static void FlipBit(this MemoryStore store, string key, Index at)
    {
        var content = store[key]!;
        content[at] ^= 0x10;
        store[key] = content;
    }

    /// <summary>Every object with its content, to tell that nothing changed.</summary>
    public static List<string> Fingerprint(this MemoryStore store) =>
        store.Keys().ConvertAll(key => $"{key} {System.IO.Hashing.XxHash3.HashToUInt64(store[key])}");

    public static async Task<string> RefusalAsync(this TestVolume test) =>
        (await Assert.ThrowsAnyAsync<VolumeException>(test.OpenAsync)).Message;
}

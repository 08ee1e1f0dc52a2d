namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Two clients that overwrite, append to, commit and read one file, both at once.</summary>
/// <remarks>The change attribute in each answer tells in which order their writes took effect.</remarks>
internal sealed class Rivals(Gateway gateway, Tree start, Random random, Weather weather) : IClient
{
    public const string Home = "shared";
    public const string Path = "/f";

    private readonly IFileSystem files = gateway.Volume.Files;
    private readonly FileId file = start.Paths[Path].Id!.Value;
    private readonly int scale = gateway.Options.Tuning.ChunkSize;

    // Those of the answered writes, which come first among the promised operations and in this order.
    private readonly List<ulong> changes = [];

    public Promises Promises { get; } = new(start);

    public int Commits { get; private set; }

    public Task RunAsync() => Task.WhenAll(TakePartAsync(), TakePartAsync());

    private async Task TakePartAsync()
    {
        while (gateway.IsServing)
        {
            await (random.Next(4) switch
            {
                0 => CommitAsync(),
                1 => ReadAsync(),
                _ => WriteAsync(),
            });
            await gateway.Process.DelayAsync(weather.UpTo(weather.Chance(0.5) ? 0.002 : 1));
        }
    }

    private IEnumerable<Write> Answered(int count) => Promises.Operations.Take(count).Cast<Write>();

    private async Task WriteAsync()
    {
        var size = Answered(changes.Count).Select(write => write.Offset + write.Data.Length)
            .Append(start.Paths[Path].Content.Length)
            .Max();
        var data = new byte[1 + random.Next(weather.Chance(0.8) ? scale / 8 : scale)];
        Array.Fill(data, (byte)random.Next(1, 256));
        var offset = size < scale * 2 && weather.Chance(0.3) ? size : random.Next(Math.Min(size, scale * 2) + 1);
        var write = new Write(Path, offset, data, IsStable: false);
        Promises.Operations.Add(write);
        var result = await files.WriteAsync(Caller.Root, new(file, (ulong)offset), data, stable: false, default);
        if (gateway.HasCrashed)
        {
            return;
        }

        Promises.Operations.Remove(write);
        Assert.True(result.Status == FileStatus.Ok || weather.Excuses(result.Status), $"A write gave {result.Status}.");
        if (result.Status == FileStatus.Ok)
        {
            var place = ~changes.BinarySearch(result.File.After!.Change);
            Assert.True(place >= 0, "Two writes have one change attribute.");
            changes.Insert(place, result.File.After.Change);
            Promises.Operations.Insert(place, write);
            Promises.Answered++;
        }
    }

    // A commit covers the other client's writes too.
    private async Task CommitAsync()
    {
        var covered = Promises.Answered;
        if ((await files.CommitAsync(file, default)).Status == FileStatus.Ok && !gateway.HasCrashed)
        {
            Promises.Add(
                covered, gateway.Options.Durability == Durability.Disk ? Keeps.Disk : Keeps.BucketOnly, _ => true);
            Commits++;
        }
    }

    private async Task ReadAsync()
    {
        var (newestBefore, buffer) = (changes.LastOrDefault(), new byte[scale * 4]);
        var result = await files.ReadAsync(Caller.Root, new(file, 0), buffer, default);
        Assert.NotEqual(FileStatus.Damaged, result.Status);

        // Where a write is still unanswered, the model cannot tell whether the read came after it.
        if (result.Status != FileStatus.Ok || Promises.Operations.Count > changes.Count || gateway.HasCrashed)
        {
            return;
        }

        Assert.True(result.File!.Change >= newestBefore, "A read shows the file from before an answered write.");
        var expected = start.Paths[Path].Content.ToArray();
        foreach (var write in Answered(changes.Count(change => change <= result.File.Change)))
        {
            Array.Resize(ref expected, Math.Max(expected.Length, write.Offset + write.Data.Length));
            write.Data.CopyTo(expected, write.Offset);
        }

        Assert.True(expected.AsSpan().SequenceEqual(buffer.AsSpan(0, result.Count)), "A read gave other bytes.");
    }
}

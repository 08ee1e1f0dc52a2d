namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Makes random calls in a directory of its own, and compares each answer with the model.</summary>
/// <remarks>Its changes come one at a time, and its commits and reads run beside them.</remarks>
internal sealed class Client(Gateway gateway, Tree start, Random random, Weather weather) : IClient
{
    private static readonly string[] Names = ["a", "b", "c", "d"];

    private readonly Target target = new(gateway.Volume.Files, start.Copy());
    private readonly int scale = gateway.Options.Tuning.ChunkSize;
    private int keys;

    public Promises Promises { get; } = new(start);

    public int Commits { get; private set; }

    private Tree Tree => target.Tree;

    public async Task RunAsync()
    {
        var beside = new List<Task>();
        while (gateway.IsServing)
        {
            var files = Tree.Paths.Where(item => !item.Value.IsDirectory).Select(item => item.Key).ToList();
            var roll = files.Count == 0 ? 99 : random.Next(100);
            if (roll < 24)
            {
                var node = Tree.Paths[Pick(files)];
                beside.Add(roll < 12 ? CommitAsync(node) : ReadAsync(node));
            }
            else
            {
                await ChangeAsync(roll < 76 ? DataOperation(files) : NameOperation());
            }

            await gateway.Process.DelayAsync(
                weather.UpTo(weather.Chance(0.03) ? 4 : weather.Chance(0.5) ? 0.002 : 0.2));
        }

        await Task.WhenAll(beside);
    }

    private T Pick<T>(IReadOnlyList<T> items) => items[random.Next(items.Count)];

    private int Length() => 1 + random.Next(Pick([16, scale / 16, scale / 16, scale / 2, scale * 3 / 2]));

    private Operation DataOperation(List<string> files)
    {
        var (path, other) = (Pick(files), Pick(files));
        var size = Tree.Paths[path].Content.Length;
        var offset = Math.Min(Pick([0, size, size, random.Next(size + 1), random.Next(size + scale)]), scale * 3);
        return random.Next(20) switch
        {
            0 or 1 => new Truncate(path, offset),
            2 => new Punch(path, offset, Length()),
            3 or 4 => new CloneRange(
                other, random.Next((Tree.Paths[other].Content.Length / 2) + 1), path, offset, Length()),
            18 or 19 when gateway.PastFiles is [_, ..] past && Pick(past) is var old =>
                new CloneFromSnapshot(old.Id!.Value, old.Content, path, Math.Min(offset, scale / 4)),
            var roll => new Write(path, offset, Data(), IsStable: roll < 8),
        };
    }

    // No byte is zero, so a hole is never taken for data. Some of it compresses.
    private byte[] Data()
    {
        var data = new byte[Length()];
        random.NextBytes(data);
        data.AsSpan().Replace((byte)0, (byte)1);
        data.AsSpan(0, weather.Chance(0.3) ? data.Length / 2 : 0).Fill(data[^1]);
        return data;
    }

    private Operation NameOperation()
    {
        var directories = Tree.Paths.Where(item => item.Value.IsDirectory).Select(item => item.Key).Append("").ToList();
        var fresh = $"{Pick(directories)}/{Pick(Names)}";
        var existing = Tree.Paths.Count == 0 ? null : Pick([.. Tree.Paths.Keys]);
        var mode = (UnixFileMode)random.Next(512);
        return (existing is null ? 0 : random.Next(Tree.Paths.Count > 8 ? 4 : 0, 12)) switch
        {
            < 4 => new Create(fresh, ++keys, IsDirectory: weather.Chance(0.2), mode),
            4 => new Link(existing!, fresh),
            5 or 6 or 7 => new Rename(existing!, fresh),
            8 => new SetMode(existing!, mode),
            9 => new Remove(fresh),
            _ => new Remove(existing!),
        };
    }

    private async Task ChangeAsync(Operation operation)
    {
        var expected = operation.Expect(Tree);
        var earlier = gateway.Answered();
        if (expected == FileStatus.Ok)
        {
            Promises.Operations.Add(operation);
        }

        var status = await operation.RunAsync(target);
        if (gateway.HasCrashed || (status == FileStatus.Busy && gateway.Volume.Status.IsFenced))
        {
            return;
        }

        Assert.True(status == expected || weather.Excuses(status), $"{operation} gave {status}, not {expected}.");
        if (status != FileStatus.Ok)
        {
            Promises.Operations.RemoveRange(Promises.Answered, Promises.Operations.Count - Promises.Answered);
            return;
        }

        operation.Apply(Tree);
        Promises.Answered++;
        switch (operation)
        {
            case Write { WasCommitted: true } write:
                Committed(earlier, Promises.Answered, Tree.Paths[write.Path]);
                break;
            case CloneRange clone:
                Committed(earlier, Promises.Answered, Tree.Paths[clone.To]);
                break;
            case CloneFromSnapshot clone:
                Committed(earlier, Promises.Answered, Tree.Paths[clone.To]);
                break;
            case not Write:
                var isInBucket = gateway.Options.Durability == Durability.Bucket;
                Promises.Add(Promises.Answered, isInBucket ? Keeps.BucketOnly : Keeps.Disk);
                break;
        }
    }

    private async Task CommitAsync(Node node)
    {
        var (earlier, own) = (gateway.Answered(), Promises.Answered);
        var result = await target.Files.CommitAsync(node.Id!.Value, default);
        Assert.True(result.Status is FileStatus.Ok or FileStatus.Busy, $"A commit gave {result.Status}.");
        if (result.Status == FileStatus.Ok && !gateway.HasCrashed)
        {
            Committed(earlier, own, node);
        }
    }

    private void Committed(List<(Promises Promises, int Operations)> earlier, int own, Node node)
    {
        var keeps = gateway.Options.Durability == Durability.Disk ? Keeps.Disk : Keeps.BucketOnly;
        earlier.ForEach(client => client.Promises.Add(client.Operations, keeps));
        Promises.Add(own, keeps, other => other.Key == node.Key);
        Commits++;
    }

    private async Task ReadAsync(Node node)
    {
        var (offset, buffer) = (random.Next(node.Content.Length + 2), new byte[Length() * 2]);
        var (content, id) = (node.Content, node.Id!.Value);
        Array.Fill(buffer, (byte)0xee);
        target.Files.GetAttributes(id, out var before);
        var result = await target.Files.ReadAsync(Caller.Root, new(id, (ulong)offset), buffer, default);
        Assert.NotEqual(FileStatus.Damaged, result.Status);

        // A read that meets a collected chunk starts over, and then shows a later state with its attributes.
        if (result.Status == FileStatus.Ok && result.File!.Change == before?.Change)
        {
            var expected = content.AsSpan(Math.Min(offset, content.Length));
            expected = expected[..Math.Min(expected.Length, buffer.Length)];
            Assert.Equal(content.Length, result.File.Size);
            Assert.True(
                expected.SequenceEqual(buffer.AsSpan(0, result.Count)), $"A read at {offset} gave other bytes.");
        }
    }
}

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>A changing call, as the model defines it and as the real file system takes it.</summary>
internal abstract record Operation
{
    /// <summary>The status that the call must have. Only with Ok does it change the tree.</summary>
    public virtual FileStatus Expect(Tree tree) => FileStatus.Ok;

    public abstract void Apply(Tree tree);

    public abstract ValueTask<FileStatus> RunAsync(Target target);

    protected static byte[] Resized(byte[] content, int length)
    {
        Array.Resize(ref content, length);
        return content;
    }

    protected static byte[] Overwritten(byte[] content, int offset, ReadOnlySpan<byte> data)
    {
        var result = new byte[Math.Max(content.Length, offset + data.Length)];
        content.CopyTo(result, 0);
        data.CopyTo(result.AsSpan(offset));
        return result;
    }
}

/// <summary>The real file system, with the handles that the model knows.</summary>
internal sealed record Target(IFileSystem Files, Tree Tree)
{
    public FileId this[string path] => path == "" ? Tree.Home : Tree.Paths[path].Id!.Value;

    public Place Place(string path) => new(this[Tree.Parent(path)], Utf8(path[(path.LastIndexOf('/') + 1)..]));

    public FilePosition At(string path, int offset) => new(this[path], (ulong)offset);
}

internal sealed record Create(string Path, int Key, bool IsDirectory, UnixFileMode Mode) : Operation
{
    private FileId? id;

    public override FileStatus Expect(Tree tree) => tree.Find(Path) is null ? FileStatus.Ok : FileStatus.Exists;

    public override void Apply(Tree tree) => tree.Paths[Path] = new Node(Key, IsDirectory) { Mode = Mode, Id = id };

    public override async ValueTask<FileStatus> RunAsync(Target target)
    {
        var request = new NewFile(IsDirectory ? FileType.Directory : FileType.Regular, new() { Mode = Mode });
        var result = await target.Files.CreateAsync(Caller.Root, target.Place(Path), request, default);
        id = result.Created ? result.File!.File : null;
        return result.Status;
    }
}

internal sealed record Link(string From, string To) : Operation
{
    public override FileStatus Expect(Tree tree) =>
        tree.Paths[From].IsDirectory ? FileStatus.IsDirectory
        : tree.Find(To) is null ? FileStatus.Ok
        : FileStatus.Exists;

    public override void Apply(Tree tree) => tree.Paths[To] = tree.Paths[From];

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.LinkAsync(Caller.Root, target[From], target.Place(To), default)).Status;
}

internal sealed record Remove(string Path) : Operation
{
    public override FileStatus Expect(Tree tree) =>
        tree.Find(Path) is null
            ? FileStatus.NotFound
            : tree.Below(Path).Count > 0
            ? FileStatus.NotEmpty
            : FileStatus.Ok;

    public override void Apply(Tree tree) => tree.Paths.Remove(Path);

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.RemoveAsync(Caller.Root, target.Place(Path), RemoveKind.Either, default)).Status;
}

internal sealed record Rename(string From, string To) : Operation
{
    public override FileStatus Expect(Tree tree) => (tree.Paths[From], tree.Find(To)) switch
    {
        _ when To.StartsWith(From + '/', StringComparison.Ordinal) => FileStatus.Invalid,
        var (file, replaced) when replaced is null || replaced == file => FileStatus.Ok,
        ({ IsDirectory: true }, { IsDirectory: false }) => FileStatus.NotDirectory,
        ({ IsDirectory: false }, { IsDirectory: true }) => FileStatus.IsDirectory,
        _ => tree.Below(To).Count > 0 ? FileStatus.NotEmpty : FileStatus.Ok,
    };

    public override void Apply(Tree tree)
    {
        foreach (var path in tree.Find(To) == tree.Paths[From] ? [] : tree.Below(From).Append(From))
        {
            tree.Paths[To + path[From.Length..]] = tree.Paths[path];
            tree.Paths.Remove(path);
        }
    }

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.RenameAsync(Caller.Root, target.Place(From), target.Place(To), default)).Status;
}

internal sealed record SetMode(string Path, UnixFileMode Mode) : Operation
{
    public override void Apply(Tree tree) => tree.Paths[Path].Mode = Mode;

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.SetAttributesAsync(Caller.Root, target[Path], new() { Mode = Mode }, null, default)).Status;
}

/// <summary>The one operation that a crash may undo after its answer, in whole or in part.</summary>
internal sealed record Write(string Path, int Offset, byte[] Data, bool IsStable) : Operation
{
    /// <summary>
    /// Whether a stable write also became stable. One that was told to come back may have taken effect.
    /// </summary>
    public bool WasCommitted { get; private set; }

    public override void Apply(Tree tree) =>
        tree.Paths[Path].Versions.Add(Overwritten(tree.Paths[Path].Content, Offset, Data));

    public override async ValueTask<FileStatus> RunAsync(Target target)
    {
        var result = await target.Files.WriteAsync(Caller.Root, target.At(Path, Offset), Data, IsStable, default);
        WasCommitted = IsStable && result.Status == FileStatus.Ok;
        return result.File.Before != result.File.After ? FileStatus.Ok : result.Status;
    }
}

internal sealed record Truncate(string Path, int Size) : Operation
{
    // Older versions that are too short are gone: the size cannot be stored before the data below it.
    public override void Apply(Tree tree)
    {
        var node = tree.Paths[Path];
        node.Versions = [.. node.Versions.Where(old => old.Length >= Size || old == node.Content).Select(
            old => Resized(old, Size))];
    }

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.SetAttributesAsync(Caller.Root, target[Path], new() { Size = (ulong)Size }, null, default))
        .Status;
}

internal sealed record Punch(string Path, int Offset, int Length) : Operation
{
    public override void Apply(Tree tree)
    {
        var content = tree.Paths[Path].Content;
        tree.Paths[Path].Versions = [Resized(Overwritten(content, Offset, new byte[Length]), content.Length)];
    }

    public override async ValueTask<FileStatus> RunAsync(Target target) =>
        (await target.Files.PunchAsync(Caller.Root, target.At(Path, Offset), (ulong)Length, default)).Status;
}

internal sealed record CloneRange(string From, int FromOffset, string To, int ToOffset, int Length) : Operation
{
    public override FileStatus Expect(Tree tree) =>
        FromOffset + Length > tree.Paths[From].Content.Length
        || (tree.Paths[From] == tree.Paths[To] && Math.Abs(FromOffset - ToOffset) < Length)
            ? FileStatus.Invalid
            : FileStatus.Ok;

    public override void Apply(Tree tree)
    {
        var (source, target) = (tree.Paths[From], tree.Paths[To]);
        source.Settle();
        target.Versions = [Overwritten(target.Content, ToOffset, source.Content.AsSpan(FromOffset, Length))];
    }

    public override async ValueTask<FileStatus> RunAsync(Target target) => (await target.Files.CloneAsync(
        Caller.Root, new(target.At(From, FromOffset), target.At(To, ToOffset), (ulong)Length), default)).Status;
}

/// <summary>Clones all of a snapshot's file, which may go stale at any time.</summary>
internal sealed record CloneFromSnapshot(FileId From, byte[] Content, string To, int ToOffset) : Operation
{
    public override void Apply(Tree tree) =>
        tree.Paths[To].Versions = [Overwritten(tree.Paths[To].Content, ToOffset, Content)];

    public override async ValueTask<FileStatus> RunAsync(Target target)
    {
        var result = await target.Files.CloneAsync(Caller.Root, new(new(From, 0), target.At(To, ToOffset), 0), default);
        return result.Status == FileStatus.Stale ? FileStatus.Busy : result.Status;
    }
}

using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Plays the same random steps on a volume and on this machine's own file system.</summary>
public sealed class LocalAclTests
{
    private const int Steps = 1500;
    private const string Done = "done";
    private const string Refused = "refused";

    /// <summary>Those that end in d are directories.</summary>
    private static readonly string[] Paths = ["d", "d/f", "d/d", "d/d/f", "d/d/d", "f"];

    private delegate Task<string> Play(IFileSystem files, Inode directory, Inode? file);

    public static TheoryData<int> Seeds => [1, 2, 3];

    [Theory]
    [MemberData(nameof(Seeds))]
    public async Task Acls_modes_and_decisions_are_those_of_linux(int seed)
    {
        Rig.RequireRoot();
        Rig.Require("python3", "setfacl");
        using var scratch = new Scratch();
        var probe = await new Launch("setfacl", "-m", "u:7:r", scratch.Write("probe", "")).RunAsync();
        Assert.SkipWhen(probe.Status != 0, "Needs a temporary directory on a file system with ACLs.");
        await using var test = await TestVolume.StartAsync();
        Directory.CreateDirectory(scratch["top"]).UnixFileMode = test.Files.Stat("").Mode;
        var random = new Random(seed);
        var steps = Enumerable.Range(0, Steps).SelectMany(_ => NextSteps(random)).ToList();
        var script = scratch.Write("script", string.Join('\n', steps));
        var local = (await new Launch(Rig.Script("local-files"), scratch["top"], script).OutputAsync()).Split('\n');

        foreach (var (index, step) in steps.Index())
        {
            Assert.Equal($"{index} {step}: {local[index]}", $"{index} {step}: {await step.PlayAsync(test.Files)}");
        }

        // Steps that were nearly all refused, or all let through, would show little.
        Assert.InRange(local.Count(line => line == Done), Steps / 5, Steps * 4 / 5);
        Assert.InRange(local.Where(line => line.All(char.IsDigit)).Distinct().Count(), 8, int.MaxValue);
    }

    private static IEnumerable<Step> NextSteps(Random random)
    {
        var path = random.Pick(Paths);
        yield return NextChange(random, path, random.Next(3) == 0 ? Caller.Root : random.NextUser());
        yield return new(Caller.Root, "show", path, "", (_, _, file) => Task.FromResult(Show(file)));
        foreach (var user in new[] { random.NextUser(), random.NextUser(), random.NextUser(), Caller.Root })
        {
            yield return new(user, "rights", path, "", (_, _, file) => Task.FromResult(Rights(user, file)));
        }
    }

    private static Step NextChange(Random random, string path, Caller user)
    {
        var (mode, umask) = ((UnixFileMode)(random.Next(512) | random.Next(512)), (UnixFileMode)random.Next(64));
        var special = mode | random.Pick(default, default, UnixFileMode.SetGroup, UnixFileMode.StickyBit);
        var (acl, owner) = (random.Next(5) == 0 ? null : random.NextAcl(), random.NextUser());
        var type = path.EndsWith('d') ? FileType.Directory : FileType.Regular;
        var name = Utf8(Path.GetFileName(path));

        Step Set(string verb, string arguments, AttributeUpdate update) =>
            new(user, verb, path, arguments, async (files, _, file) => file is null
                ? Refused
                : Outcome((await files.SetAttributesAsync(user, file.File, update, null, Cancel)).Status));

        async Task<string> MakeAsync(IFileSystem files, Inode directory, Inode? _)
        {
            var file = new NewFile(type, new() { Mode = mode, Umask = umask }) { Mode = CreateMode.Guarded };
            return Outcome((await files.CreateAsync(user, new(directory.File, name), file, Cancel)).Status);
        }

        async Task<string> RemoveAsync(IFileSystem files, Inode directory, Inode? _) =>
            Outcome((await files.RemoveAsync(user, new(directory.File, name), RemoveKind.Either, Cancel)).Status);

        return random.Next(11) switch
        {
            < 4 => new(user, "make", path, $"{type} {(int)mode} {(int)umask}", MakeAsync),
            < 6 => new(user, "remove", path, "", RemoveAsync),
            6 => Set("chmod", $"{(int)special}", new() { Mode = special }),
            7 => Set("chown", $"{owner.Uid} {owner.Gid}", new() { Uid = owner.Uid, Gid = owner.Gid }),
            8 when type == FileType.Directory => Set("default-acl", Hex(acl), new() { DefaultAcl = new(acl) }),
            _ => Set("access-acl", Hex(acl), new() { Acl = new(acl) }),
        };
    }

    private static string Outcome(FileStatus status) => status == FileStatus.Ok ? Done : Refused;

    private static string Hex(Acl? acl) => Convert.ToHexString(acl?.Encode() ?? []);

    private static string Show(Inode? file) => file is null
        ? Refused
        : $"{Convert.ToString((int)file.Mode, 8)} {file.Uid}:{file.Gid} "
            + $"{Hex(file.AccessAcl.IsMinimal ? null : file.AccessAcl)}/{Hex(file.Acls?.Default)}";

    private static string Rights(Caller user, Inode? file) => file is null
        ? Refused
        : string.Concat(Enumerable.Range(0, 8).Where(rights => Permissions.Allows(user, file, (Access)rights)));

    private sealed record Step(Caller User, string Verb, string Path, string Arguments, Play Play)
    {
        public Task<string> PlayAsync(IFileSystem files)
        {
            var (directory, file) = (default(Inode), files.Find(""));
            foreach (var name in Path.Split('/'))
            {
                (directory, file) = (file, file is null ? null : files.Lookup(User, file.File, Utf8(name)).Value);
            }

            return directory is null ? Task.FromResult(Refused) : Play(files, directory, file);
        }

        public override string ToString() =>
            $"{User.Uid} {string.Join(',', [User.Gid, .. User.Groups.ToArray()])} {Verb} {Path} {Arguments}";
    }
}

using System.Formats.Tar;
using System.IO.Compression;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>
/// What a release stored must open in every later one. The archives in Fixtures are never written again: a new format
/// adds its own, by running these tests with FIXTURE_OUTPUT set to that folder.
/// </summary>
public sealed class StoredFormatTests
{
    internal static readonly byte[] FixtureKey = Utf8("the key of the fixture, no secret");
    internal static readonly byte[] Text =
        Utf8(string.Concat(Enumerable.Repeat("a line that compresses well\n", 5000)));

    // Not Random, whose sequence for a seed is not promised to last.
    internal static readonly byte[] Raw =
        [.. Enumerable.Range(0, 2100).SelectMany(n => System.Security.Cryptography.SHA256.HashData(Utf8($"{n}")))];

    private static readonly Acl Shared = AclWire.Parse("user::rwx,user:9:r--,group::r-x,mask::r-x,other::---");

    [Theory]
    [InlineData("format-1-plain", true)]
    [InlineData("format-1-plain", false)]
    [InlineData("format-1-encrypted", true)]
    [InlineData("format-1-encrypted", false)]
    [InlineData("format-2-plain", true)]
    [InlineData("format-2-plain", false)]
    [InlineData("format-2-encrypted", true)]
    [InlineData("format-2-encrypted", false)]
    public async Task A_volume_that_an_earlier_build_stored_opens_whole(string name, bool withDataDirectory)
    {
        await using var test = new TestVolume(options => Configure(options, name));
        Unpack(name, test.Store, withDataDirectory ? test.Options.DataDirectory : null);

        await AssertWholeAsync(test, withDataDirectory);
        await (name.StartsWith("format-1", StringComparison.Ordinal) ? Task.CompletedTask : AssertFormat2Async(test));
    }

    [Theory]
    [InlineData("format-2-plain")]
    [InlineData("format-2-encrypted")]
    public async Task This_build_stores_the_same_files(string name)
    {
        await using var test = await TestVolume.StartAsync(options => Configure(options, name));
        await PopulateAsync(test);
        if (Environment.GetEnvironmentVariable("FIXTURE_OUTPUT") is { } folder)
        {
            // Taken while it runs, so that the last changes are only in the redo file.
            Archive(test, Path.Combine(folder, $"{name}.tar.gz"));
        }

        await test.CrashAsync();
        test.Store.Resume();
        await AssertWholeAsync(test, withDataDirectory: true);
        await AssertFormat2Async(test);
    }

    internal static void Unpack(string name, MemoryStore store, string? dataDirectory)
    {
        var path = Path.Combine(AppContext.BaseDirectory, "Fixtures", $"{name}.tar.gz");
        using var reader = new TarReader(new GZipStream(File.OpenRead(path), CompressionMode.Decompress));
        while (reader.GetNextEntry() is { } entry)
        {
            using var content = new MemoryStream();
            entry.DataStream?.CopyTo(content);
            if (entry.Name.Split('/', 2) is ["bucket", var key])
            {
                store[key] = content.ToArray();
            }
            else if (dataDirectory is not null)
            {
                var file = Path.Combine(dataDirectory, entry.Name["data/".Length..]);
                Directory.CreateDirectory(Path.GetDirectoryName(file)!);
                File.WriteAllBytes(file, content.ToArray());
            }
        }
    }

    private static VolumeOptions Configure(VolumeOptions options, string name) => options with
    {
        Key = name.EndsWith("encrypted", StringComparison.Ordinal) ? FixtureKey : null,
        Durability = Durability.Disk,
        History = TimeSpan.FromDays(36500),
        Tuning = new() { InlineSize = KiB, RedoSize = 64 * KiB, SmallestBase = 0, DeltaShare = 100 },
    };

    private static async Task PopulateAsync(TestVolume test)
    {
        await test.Files.MakeAsync("d", FileType.Directory, new() { Mode = Octal("1750"), Uid = 7, Gid = 8 });
        await test.Files.SaveAsync("d/lz4", Text);
        await test.Files.SaveAsync("deleted", Raw[..2000]);
        await test.Volume.CreateSnapshotAsync("early", Cancel);
        await test.Files.SaveAsync("rolled-back", [1]);
        await test.CrashAsync();
        await Volume.RollBackAsync(
            test.Options, test.Environment, new PastPoint.Named("early"), _ => true, null, Cancel);
        test.Options = test.Options with { Compression = Compression.Zstd };
        await test.OpenAsync();

        var files = test.Files;
        await files.SaveAsync("zstd", Text);
        await files.SaveAsync("raw", Raw);
        await test.CheckpointAsync();
        await files.RemoveAsync("deleted");
        await files.SaveAsync("inline", Raw[..100]);
        await files.SetAsync("inline", new() { Mtime = new(Timestamp.From(-5, 6)), Size = 1UL << 40 });
        await files.MakeAsync("clone");
        await files.CloneAsync(Caller.Root, new(files.At("raw", 10), files.At("clone", 20), 66_000), Cancel);
        await files.LinkAsync(
            Caller.Root with { CallIdentity = 9 }, files.Stat("raw").File, files.Place("d/link"), Cancel);
        await files.SetExtendedAttributeAsync(
            Caller.Root, files.Stat("raw").File, Utf8("tag"), Raw.AsMemory(..5), default, Cancel);
        await files.CreateAsync(
            Caller.Root, files.Place("symlink"), new(FileType.SymbolicLink) { Target = Utf8("d") }, Cancel);
        await files.CreateAsync(
            Caller.Root, files.Place("device"), new(FileType.BlockDevice) { Device = new(8, 1) }, Cancel);
        var exclusive = new NewFile(FileType.Regular) { Mode = CreateMode.Exclusive, Verifier = 42 };
        await files.CreateAsync(Caller.Root, files.Place("exclusive"), exclusive, Cancel);
        await test.Volume.Records.SetAsync("fixture", [1], [2], Cancel);

        test.Sources.Store["from/object"] = Raw;
        await test.Sources.ImportAsync(test.Volume, "from", "d/in", overwrites: false, Cancel);
        await test.LimitAsync("d/in", new(MiB, 10));
        await files.SetAsync("d", new() { Acl = new(Shared), DefaultAcl = new(Shared) });

        // This one is a delta, as the last was taken in the same run.
        await test.CheckpointAsync();
        await files.SetAsync("zstd", new() { Acl = new(Shared) });
        await test.Volume.DrainAsync(Cancel);

        test.Store.Silence();
        await files.SaveAsync("staged", Raw[..3000]);
    }

    private static async Task AssertWholeAsync(TestVolume test, bool withDataDirectory)
    {
        test.Sources.Store["from/object"] = Raw;
        Assert.Empty(await test.CheckAsync());
        await test.OpenAsync();
        var files = test.Files;
        string[] names = ["clone", "d", "device", "exclusive", "inline", "raw", "staged", "symlink", "zstd"];
        Assert.Equal(names.Where(name => withDataDirectory || name != "staged"), files.Names());
        Assert.Equal((Octal("1750"), 7u, 8u), (files.Stat("d").Mode, files.Stat("d").Uid, files.Stat("d").Gid));
        await files.AssertHoldsAsync("d/lz4", Text);
        await files.AssertHoldsAsync("zstd", Text);
        await files.AssertHoldsAsync("d/link", Raw);
        await files.AssertHoldsAsync("clone", [.. new byte[20], .. Raw[10..66_010]]);
        await (withDataDirectory ? files.AssertHoldsAsync("staged", Raw[..3000]) : Task.CompletedTask);
        var start = new byte[101];
        await files.ReadAsync(Caller.Root, files.At("inline", 0), start, Cancel);
        Assert.Equal([.. Raw[..100], 0], start);
        Assert.Equal((1L << 40, Timestamp.From(-5, 6)), (files.Stat("inline").Size, files.Stat("inline").Mtime));
        Assert.Equal(Raw[..5], files.GetExtendedAttribute(Caller.Root, files.Stat("raw").File, "tag"u8).Value);
        Assert.Equal(Utf8("d"), files.Stat("symlink").Target);
        Assert.Equal(
            (new DeviceNumber(8, 1), 42UL), (files.Stat("device").Device, files.Stat("exclusive").CreateVerifier));
        Assert.Equal([2], Assert.Single(test.Volume.Records.List("fixture")).Value);
        Assert.DoesNotContain(test.Log.Lines, line => line.Contains("damaged") || line.Contains("unusable"));

        await using var early = await test.OpenPastAsync(new PastPoint.Named("early"));
        await early.Files.AssertHoldsAsync("deleted", Raw[..2000]);
        await files.SaveAsync("written-on", Raw);
    }

    private static async Task AssertFormat2Async(TestVolume test)
    {
        await test.Files.AssertHoldsAsync("d/in/object", Raw);
        var again = await test.Sources.ImportAsync(test.Volume, "from", "d/in", overwrites: false, Cancel);
        Assert.Equal([ImportOutcome.Unchanged], again.Values);
        Assert.Equal(new Amount(Raw.Length, 1), test.UsedOf("d/in"));
        Assert.Equal((Shared, Shared), (test.Files.Stat("d").AccessAcl, test.Files.Stat("d").Acls?.Default));
        Assert.Equal(Shared, test.Files.Stat("zstd").AccessAcl);
    }

    private static void Archive(TestVolume test, string path)
    {
        var entries = test.Store.Keys().Select(key => ($"bucket/{key}", test.Store[key]!))
            .Concat(test.ReadDataDirectory().Select(file => ($"data/{file.Name}", file.Content)));
        using var writer = new TarWriter(new GZipStream(File.Create(path), CompressionLevel.SmallestSize));
        foreach (var (name, content) in entries)
        {
            writer.WriteEntry(
                new UstarTarEntry(TarEntryType.RegularFile, name) { DataStream = new MemoryStream(content) });
        }
    }
}

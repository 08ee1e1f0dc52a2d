using NfsObjectGateway.Testing.Engine;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Testing.Fuzzing;

/// <summary>The decoders of the stored formats, behind their checksums. The first byte picks one.</summary>
internal sealed class StoredFormats : FuzzTarget
{
    private const int FrameBytes = 600;

    private static readonly Seal Checksum = Seal.For(Guid.Empty, null, "");

    private static readonly Func<byte[], object?>[] Decoders =
    [
        ChangeCodec.Decode,
        content => Binary.Decode(content, "It", LogObject.Read),
        content => Binary.Decode(content, "It", Checkpoint.Read),
        content => Binary.Decode(content, "It", LocalState.Read),
        content => VolumeMarker.Decode(content, "here"),
        DecodeFrame,
        content => Binary.Decode(content, "The input", RedoGroup.Read),
        content => Binary.Decode(content, "It", reader => reader.List(Snapshot.Read)),
    ];

    /// <summary>Takes the seeds from what a real volume writes.</summary>
    public override async Task<IReadOnlyList<byte[]>> SeedsAsync()
    {
        await using var test = await TestVolume.StartAsync();
        await WorkAsync(test.Files);
        await test.Volume.Records.SetAsync("kind", [1], [2], default);
        await test.Volume.DrainAsync(default);

        List<byte[]> seeds = [[4, .. test.Store[Keys.Volume]!]];
        var bucket = new VolumeBucket(null!, new VolumeMarker(test.Files.VolumeId, IsEncrypted: false), null);
        foreach (var key in test.Store.Keys(Keys.Logs))
        {
            var content = bucket.Unwrap(key, ObjectKind.Log, test.Store[key]);
            seeds.Add([1, .. content]);
            seeds.AddRange(Binary.Decode(content, key, LogObject.Read).Sets.Select(byte[] (set) => [0, .. set]));
        }

        var position = new LogPosition(1, 2, 3, Guid.Empty, 4, 5);
        var image = new Checkpoint(new(9), position, new(2), 3, 4, false);
        seeds.Add([2, .. Binary.Encode(image.Write)]);
        seeds.Add([2, .. Binary.Encode((image with { Base = new(1) }).Write)]);
        seeds.Add([7, 1, .. Binary.Encode(new Snapshot("name", image.Id, 2, new(3)).Write)]);
        seeds.Add([3, .. Binary.Encode(new LocalState(position, [Guid.Empty], true, 6).Write)]);
        seeds.Add([6, .. Binary.Encode(new RedoGroup(position, [[1, 2], [3]]).Write)]);
        foreach (var codec in Enum.GetValues<Compression>())
        {
            byte[] plain = [.. Enumerable.Range(0, FrameBytes).Select(at => (byte)(at * at % 23))];
            var frame = new byte[FrameBytes + Frame.MostOverhead];
            seeds.Add([5, .. frame[..Frame.Write(plain, frame, codec, Checksum, 0)][..^Checksum.Overhead]]);
        }

        return seeds;
    }

    public override Task<bool> RunAsync(byte[] input)
    {
        try
        {
            return Task.FromResult(
                input is [var pick, .. var rest] && Decoders[pick % Decoders.Length](rest) is not null);
        }
        catch (VolumeException)
        {
            return Task.FromResult(false);
        }
    }

    private static byte[]? DecodeFrame(byte[] content)
    {
        byte[] frame = [.. content, .. new byte[Checksum.Overhead]];
        Checksum.Close(frame, 0);
        var plain = Frame.Open(frame, Checksum, 0) is { } length and >= 0 and <= 1 << 20 ? new byte[length] : null;
        return plain is not null && Frame.TryDecode(frame, Checksum, plain) ? plain : null;
    }

    private static async Task WorkAsync(IFileSystem files)
    {
        var root = Caller.Root;
        var (name, link) = (new Place(files.Root, "a"u8.ToArray()), new Place(files.Root, "b"u8.ToArray()));
        var file = (await files.CreateAsync(root, name, new(FileType.Regular), default)).File!.File;
        await files.CreateAsync(root, link, new(FileType.SymbolicLink) { Target = name.Name }, default);
        await files.WriteAsync(root, new(file, 3), new byte[20], stable: true, default);
        await files.WriteAsync(root, new(file, 99), new byte[300_000], stable: true, default);
        await files.PunchAsync(root, new(file, 200), 100, default);
        await files.SetExtendedAttributeAsync(root, file, name.Name, link.Name, ExtendedAttributeMode.Either, default);
        await files.RenameAsync(root with { CallIdentity = 7 }, link, name, default);
    }
}

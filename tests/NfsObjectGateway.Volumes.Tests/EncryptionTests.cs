namespace NfsObjectGateway.Volumes.Tests;

public sealed class EncryptionTests
{
    private static readonly byte[] Key = Noise(32, 1);
    private static readonly byte[] OtherKey = Noise(32, 2);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task The_bucket_shows_names_and_content_only_without_a_key(bool isEncrypted)
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Key = isEncrypted ? Key : null, Compression = Compression.None });
        await test.Files.SaveAsync("secret-name", Noise(100, 7));
        await test.Files.SaveAsync("large", Noise(MiB, 8));
        await test.CheckpointAsync();

        bool Shows(string folder, byte[] part) =>
            test.Store.Keys(folder).Exists(key => test.Store[key].AsSpan().IndexOf(part) >= 0);

        Assert.Equal(!isEncrypted, Shows("log/", Utf8("secret-name")));
        Assert.Equal(!isEncrypted, Shows("log/", Noise(100, 7)));
        Assert.Equal(!isEncrypted, Shows("chunks/", Noise(100, 8)));
        Assert.Equal(!isEncrypted, Shows("checkpoints/", [0x28, 0xb5, 0x2f, 0xfd]));
        await test.RestartAsync(loseDisk: true);
        await test.Files.AssertHoldsAsync("large", Noise(MiB, 8));
    }

    [Fact]
    public async Task No_nonce_comes_twice_even_when_two_restores_of_one_bucket_write_the_same_chunk()
    {
        await using var origin = await TestVolume.StartAsync(options => options with { Key = Key });
        var nonces = new List<string>();
        var keys = new HashSet<string>();
        for (var restore = 0; restore < 2; restore++)
        {
            // The same seed gives both the same writer's id, and so the same chunk ids.
            await using var test = new TestVolume(options => options with { Key = Key }, origin.Store.Copy());
            test.Environment = test.Environment with { Random = new Random(1) };
            await test.OpenAsync();
            await test.Files.SaveAsync("f", Noise(MiB));
            keys.Add(Assert.Single(test.Store.Keys("chunks/")));
            var stored = test.Store[keys.Single()]![8..];
            nonces.AddRange(stored.Chunk(stored.Length / 16).Select(frame => Convert.ToHexString(frame[^28..^16])));
        }

        Assert.Equal(32, nonces.Distinct().Count());
    }

    [Theory]
    [InlineData(true, null, "is encrypted. Give its key")]
    [InlineData(true, 2, "The key does not open")]
    [InlineData(false, 1, "was created without a key")]
    public async Task A_missing_or_wrong_key_is_refused_and_changes_nothing(
        bool isEncrypted, int? given, string message)
    {
        await using var test = await TestVolume.StartAsync(options => options with { Key = isEncrypted ? Key : null });
        var before = test.Store.Fingerprint();
        await using var other = new TestVolume(
            options => options with { Key = given is null ? null : Noise(32, given.Value) }, test.Store);

        Assert.Contains(message, await other.RefusalAsync());
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Fact]
    public async Task A_lost_data_key_is_not_replaced_by_a_new_one()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Key = Key });
        await test.CrashAsync();
        test.Store[Assert.Single(test.Store.Keys("keys/"))] = null;

        Assert.Contains("data key under keys/ is missing", await test.RefusalAsync());
        Assert.Empty(test.Store.Keys("keys/"));
    }

    [Fact]
    public async Task Rotation_rewrites_only_the_wrapped_key_and_the_old_key_stops_working()
    {
        await using var test = await TestVolume.StartAsync(options => options with { Key = Key });
        await test.Files.SaveAsync("f", Noise(MiB));
        var before = test.Store.Fingerprint();

        await VolumeKeys.RotateAsync(test.Options, test.Environment, OtherKey, Cancel);

        Assert.StartsWith("keys/", Assert.Single(before.Except(test.Store.Fingerprint())));
        Assert.StartsWith("keys/", Assert.Single(test.Store.Fingerprint().Except(before)));
        await test.Files.SaveAsync("g", Noise(MiB, 2));
        await test.CrashAsync(loseDisk: true);
        Assert.Contains("does not open", await test.RefusalAsync());
        test.Options = test.Options with { Key = OtherKey };
        await test.OpenAsync();
        await test.Files.AssertHoldsAsync("f", Noise(MiB));
        await test.Files.AssertHoldsAsync("g", Noise(MiB, 2));
    }

    [Fact]
    public async Task A_changed_bit_in_an_encrypted_chunk_is_an_error()
    {
        await using var test = await TestVolume.StartAsync(options => NoCache(options) with { Key = Key });
        await test.Files.SaveAsync("f", Noise(MiB));
        test.Store.FlipBit(Assert.Single(test.Store.Keys("chunks/")), 100);

        var read = await test.Files.ReadAsync(Caller.Root, test.Files.At("f", 0), new byte[10], Cancel);

        Assert.Equal(FileStatus.Damaged, read.Status);
    }
}

using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>Damage to the tiny objects and files on which a whole volume rests.</summary>
public sealed class DamagedMarkerTests
{
    [Fact]
    public void Any_one_wrong_bit_in_the_marker_is_undone()
    {
        var marker = new VolumeMarker(Guid.NewGuid(), IsEncrypted: true);
        for (var bit = 0; bit < marker.Encode().Length * 8; bit++)
        {
            var stored = marker.Encode();
            stored[bit / 8] ^= (byte)(1 << (bit % 8));

            Assert.Equal(marker with { IsDamaged = true }, VolumeMarker.Decode(stored, "here"));
        }
    }

    [Fact]
    public async Task A_check_names_a_damaged_marker_and_a_start_from_the_bucket_alone_mends_it()
    {
        await using var test = await StoppedAsync(isEncrypted: false);
        var whole = test.Store["volume"];
        Directory.Delete(test.Options.DataDirectory, recursive: true);
        test.Store.FlipBit("volume", 45);
        Assert.Contains("volume is damaged", Assert.Single(await test.CheckAsync()));

        await test.OpenAsync();

        Assert.Equal(whole, test.Store["volume"]);
        await test.Files.AssertHoldsAsync("f", Noise(100));
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task A_garbled_or_missing_marker_is_made_again_from_the_data_directory(bool isEncrypted, bool isGone)
    {
        await using var test = await StoppedAsync(isEncrypted);
        var whole = test.Store["volume"];
        test.Store["volume"] = isGone ? null : Noise(100);

        await test.OpenAsync();

        Assert.Equal(whole, test.Store["volume"]);
        await test.Files.AssertHoldsAsync("f", Noise(100));
    }

    [Fact]
    public async Task Another_volumes_data_directory_does_not_replace_a_garbled_marker()
    {
        await using var test = await StoppedAsync(isEncrypted: false);
        await using var other = await StoppedAsync(isEncrypted: false);
        test.Store["volume"] = Noise(100);
        var before = test.Store.Fingerprint();
        await using var mixed = new TestVolume(_ => other.Options, test.Store);

        Assert.Contains("the volume's own data directory", await mixed.RefusalAsync());
        Assert.Equal(before, test.Store.Fingerprint());
    }

    [Fact]
    public async Task A_marker_is_not_made_up_for_a_log_of_a_newer_format()
    {
        await using var test = await StoppedAsync(isEncrypted: false);
        var newest = test.Store[test.Store.Keys("log/")[^1]]!;
        newest[VolumeBucket.FormatInHeader] = VolumeMarker.Format + 1;
        test.Store[test.Store.Keys("log/")[^1]] = newest;
        test.Store["volume"] = null;

        await test.RefusalAsync();

        Assert.Null(test.Store["volume"]);
    }

    [Fact]
    public async Task A_wrong_bit_in_the_data_key_is_undone_and_warned_of()
    {
        await using var test = await StoppedAsync(isEncrypted: true);
        test.Store.FlipBit(Assert.Single(test.Store.Keys("keys/")), 20);

        await test.RestartAsync(loseDisk: true);

        await test.Files.AssertHoldsAsync("f", Noise(100));
        Assert.Contains(test.Log.Lines, line => line.Contains("key rotate"));
    }

    [Theory]
    [InlineData('x')]
    [InlineData('0')]
    public async Task A_damaged_volume_id_is_refused_with_the_way_to_mend_it(char wrong)
    {
        await using var test = await StoppedAsync(isEncrypted: false);
        var path = Path.Combine(test.Options.DataDirectory, "volume-id");
        var id = File.ReadAllText(path);

        // The id is random, so any one digit may be a zero already.
        var at = id.AsSpan().IndexOfAnyExcept('0', '-');
        File.WriteAllText(path, $"{id[..at]}{wrong}{id[(at + 1)..]}");
        Assert.Contains("write the id", await test.RefusalAsync());

        File.WriteAllText(path, $"{VolumeMarker.Decode(test.Store["volume"]!, "here").Id}");
        await test.OpenAsync();
        await test.Files.AssertHoldsAsync("f", Noise(100));
    }

    private static async Task<TestVolume> StoppedAsync(bool isEncrypted)
    {
        var test = await TestVolume.StartAsync(options => options with { Key = isEncrypted ? Noise(32) : null });
        await test.Files.SaveAsync("f", Noise(100));
        await test.CrashAsync();
        return test;
    }
}

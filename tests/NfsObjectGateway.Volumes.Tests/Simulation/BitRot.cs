using System.Text.RegularExpressions;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Recovery;

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Flipped bits in the gateway's files and in the bucket's objects.</summary>
internal sealed class BitRot(World world, Stage stage, Service service)
{
    private readonly Weather weather = world.Weather;

    /// <summary>Whether the bucket is left with damage that a check reports. The story ends there.</summary>
    public bool HasLeftDamage { get; private set; }

    /// <summary>One bit costs changes only together with a power cut, and then the gateway says so.</summary>
    public async Task DamageDiskAsync()
    {
        var losesPower = weather.Chance(0.3);
        var disk = await stage.StrikeAsync(stage.Gateway, 200, losesPower);
        var promised = stage.Expectations();
        DamageFileIn(disk);
        await stage.StartAsync(disk, takeOver: true, mayBeDamaged: true);

        var reports = stage.Gateway.Volume.Status.Damage;
        HasLeftDamage = reports.Any(report => report.Contains("before its upload", StringComparison.Ordinal));
        foreach (var tree in stage.Found)
        {
            foreach (var (path, node) in tree.Paths)
            {
                var isNamed = reports.Any(report => Regex.IsMatch(report, $"/{tree.Name}{path}[ ,]"));
                Assert.True(isNamed || !node.IsDamaged, $"{path} is damaged, and no report names it.");
                node.IsDamaged = isNamed;
            }
        }

        var hasLostChanges = reports.Any(report => report.Contains("cost the last", StringComparison.Ordinal));
        Assert.True(losesPower || !hasLostChanges, "One bit has cost changes.");
        Stage.Verify(promised, stage.Found, hasLostChanges ? Keeps.BucketOnly : Keeps.Disk);
        await DismissAsync();
    }

    /// <summary>A gateway whose disk is whole loses nothing, and leaves a bucket that is enough by itself.</summary>
    public async Task DamageNewestLogObjectAsync()
    {
        stage.Story.Add("newest log object damaged");
        await stage.Gateway.EndClientsAsync();
        await stage.DrainAsync();
        var (disk, known) = (stage.Gateway.Options.DataDirectory, stage.Gateway.Volume.Status.LogSequence);
        await stage.Gateway.StopAsync();
        await EndReplicaAsync();
        await stage.SettleAsync();

        // One that was still on its way is not known to the disk.
        if (world.Bucket.Keys("log/")[^1] == Keys.Log(known))
        {
            Flip(world.Bucket, Keys.Log(known));
            ForgetMoments();
        }

        await stage.RecoverAsync(await stage.StumbleAsync(disk, 0.3), Keeps.Disk);
    }

    /// <summary>From the bucket alone, a salvage gets all that was in the log before the damage.</summary>
    public async Task SalvageAsync()
    {
        // Only the history keeps the chunks that the lost changes replaced.
        if (world.Options.History < TimeSpan.FromHours(1) || !service.HasTrueClock)
        {
            await DamageNewestLogObjectAsync();
            return;
        }

        await stage.DrainAsync();
        var (before, whole) = (stage.Expectations(), stage.Gateway.Volume.Status.LogSequence);
        await stage.WaitAsync(3);
        await stage.StrikeAsync(stage.Gateway, 200, losePower: false);
        await EndReplicaAsync();
        await stage.SettleAsync();

        var (promised, disk) = (stage.Since(before), world.NewDirectory());
        if (world.Bucket.Keys("log/").FindAll(key => Keys.ParseLog(key) > whole) is [_, ..] later)
        {
            stage.Story.Add("salvage");
            Flip(world.Bucket, weather.Chance(0.5) ? later[^1] : world.Pick([.. later]));
            ForgetMoments();
            await RunSalvageAsync(disk);
        }

        await stage.StartAsync(disk, mayBeDamaged: true);
        Assert.DoesNotContain(stage.Found.SelectMany(tree => tree.Paths.Values), node => node.IsDamaged);
        Stage.Verify(promised, stage.Found, Keeps.BucketOnly);
        await DismissAsync();
    }

    /// <summary>On a copy of the bucket: damage to any object is named, and never gives wrong bytes.</summary>
    public Task InspectDamagedCopyAsync(List<Promises> promised)
    {
        var copy = world.Bucket.Copy();
        var folder = world.Pick([.. copy.Keys().Select(key => key.Split('/')[0]).Distinct()]);
        var key = world.Pick([.. copy.Keys(folder)]);
        stage.Story.Add($"{key} damaged in a copy");
        Flip(copy, key);
        return world.InspectAsync(copy, async reader =>
        {
            try
            {
                var report = await VolumeCheck.RunAsync(reader.Options, reader.Environment, true, null, default);
                await using var volume =
                    await Volume.OpenReplicaAsync(reader.Options, reader.Environment, null, default);
                var trees = await stage.ReadAsync(volume, reader, mayBeDamaged: true);
                Stage.Verify(promised, trees, Keeps.BucketOnly);
                var damaged = trees.SelectMany(
                    tree => tree.Paths.Where(item => item.Value.IsDamaged).Select(item => $"/{tree.Name}{item.Key}"));
                Assert.Empty(damaged.Except(report.Damage.Select(damage => damage.Path)));
            }
            catch (VolumeException refusal) when (folder == "log")
            {
                Assert.Matches(key, refusal.Message);
            }
        });
    }

    private void DamageFileIn(string disk)
    {
        var files = Directory.GetFiles(disk, "*", SearchOption.AllDirectories).Order(StringComparer.Ordinal)
            .Where(file => new FileInfo(file).Length > 0 && Path.GetFileName(file) != "volume-id")
            .ToLookup(
                file => file.Contains("/metadata", StringComparison.Ordinal) ? file : Path.GetDirectoryName(file));
        var kind = files.FirstOrDefault(group => group.Key!.EndsWith("staged", StringComparison.Ordinal))
            ?? world.Pick([.. files]);
        var path = world.Pick([.. kind]);
        stage.Story.Add($"{Path.GetRelativePath(disk, path)} damaged");
        var content = File.ReadAllBytes(path);

        // Much of a file may be zeros that nothing reads.
        var at = world.Random.Next(content.Length);
        at += Math.Max(0, content.AsSpan(at).IndexOfAnyExcept((byte)0));
        content[at] ^= (byte)(1 << world.Random.Next(8));
        File.WriteAllBytes(path, content);
        File.SetLastWriteTimeUtc(path, DateTime.UnixEpoch);
        if (path.Contains("/staged/", StringComparison.Ordinal) && weather.Chance(0.3))
        {
            File.Delete(path);
        }
    }

    private void Flip(MemoryStore bucket, string key) => bucket.FlipBit(key, world.Random.Next(bucket[key]!.Length));

    // The log no longer leads to the moments near the damage.
    private void ForgetMoments() =>
        stage.Points = stage.Points.Where(point => point.Key is PastPoint.Named).ToDictionary();

    // A replica that meets damage before it is mended stops.
    private async Task EndReplicaAsync()
    {
        await (service.Replica?.StopAsync() ?? Task.CompletedTask);
        service.Replica = null;
    }

    private async Task RunSalvageAsync(string disk)
    {
        var command = world.NewGateway(disk);
        var options = command.Options with { Standby = false };
        await command.RunAsync(async token =>
        {
            try
            {
                Assert.NotNull(await Volume.SalvageAsync(options, command.Environment, _ => true, null, token));
            }
            catch (VolumeException refusal) when (refusal.Message.Contains(
                "nothing to salvage", StringComparison.Ordinal))
            {
                // A later checkpoint makes the object needless. Only a check would still mention it.
                HasLeftDamage = true;
            }
        });
    }

    private Task DismissAsync() => stage.Gateway.RunAsync(token => stage.Gateway.Volume.DismissDamageAsync(token));
}

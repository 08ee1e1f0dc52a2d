namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Gives a client files that lie in another bucket, and runs imports that disasters cut short.</summary>
internal sealed class InPlaceImports(World world, Stage stage)
{
    private const string Mirror = "mirror";

    private readonly bool isWanted = world.Weather.Chance(0.4);
    private int objects;

    /// <summary>Comes before the clients of a gateway start.</summary>
    public async Task PerhapsImportAsync()
    {
        if (!isWanted)
        {
            return;
        }

        stage.Story.Add("import in place");
        await GiveToClientAsync();
        AddObject(Mirror);
        AddObject(Mirror);
        var gateway = stage.Gateway;
        _ = gateway.RunAsync(token => RunBesideClientsAsync(gateway, world.Weather.UpTo(8), token));
    }

    /// <summary>Whatever became of the earlier runs, one more has to leave all objects there.</summary>
    public Task FinishAsync() => !isWanted ? Task.CompletedTask : stage.Gateway.RunAsync(async token =>
    {
        var outcomes = await stage.Gateway.Sources.ImportAsync(stage.Gateway.Volume, Mirror, Mirror, false, token);
        Assert.All(outcomes.Values, outcome => Assert.True(outcome is ImportOutcome.Taken or ImportOutcome.Unchanged));
        var found = await Tree.TryReadAsync(stage.Gateway.Volume.Files, Mirror, mayBeDamaged: false);
        Assert.Equal(world.Originals.Keys(Mirror), found!.Paths.Keys.Select(path => Mirror + path));
        Assert.All(found.Paths, file => Assert.Equal(world.Originals[Mirror + file.Key], file.Value.Content));
    });

    private async Task GiveToClientAsync()
    {
        var (prefix, gateway) = ($"gift-{objects}", stage.Gateway);
        var name = AddObject(prefix);
        await gateway.RunAsync(token => gateway.Sources.ImportAsync(gateway.Volume, prefix, "ann", false, token));
        await stage.ReadAgainAsync();
        Assert.Equal(world.Originals[prefix + name], stage.Found[0].Paths[name].Content);
    }

    private async Task RunBesideClientsAsync(Gateway gateway, TimeSpan pause, CancellationToken cancellation)
    {
        try
        {
            await gateway.Process.DelayAsync(pause, cancellation);
            await gateway.Sources.ImportAsync(gateway.Volume, Mirror, Mirror, overwrites: false, cancellation);
            if (world.Weather.Chance(0.3))
            {
                await gateway.Volume.AdoptAsync("s3://source", _ => { }, cancellation);
            }
        }
        catch (VolumeException failure) when (failure is FencedException || world.Weather.HasHadQuota)
        {
            // The next run goes on with it.
        }
    }

    /// <returns>Its key after the prefix.</returns>
    private string AddObject(string prefix)
    {
        var name = $"/object-{objects++}";
        var content = new byte[world.Random.Next(world.Options.Tuning.ChunkSize * 3)];
        world.Random.NextBytes(content);
        content.AsSpan().Replace((byte)0, (byte)1);
        world.Originals[prefix + name] = content;
        return name;
    }
}

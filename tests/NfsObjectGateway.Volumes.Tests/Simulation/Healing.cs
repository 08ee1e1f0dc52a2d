namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>The end of a story: the faults stop, and then work must go on and come to rest.</summary>
internal sealed class Healing(World world, Stage stage, Service service)
{
    private const int QuietIntervals = 5;
    private static readonly TimeSpan NoticeTakes = TimeSpan.FromSeconds(2);
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(5);

    public async Task DemandProgressAsync()
    {
        stage.Story.Add("calm");
        world.Weather.FaultRate = 0;
        await world.Process.DelayAsync(TimeSpan.FromSeconds(12));
        stage.StartClients();
        await UntilAsync("Work does not go on.", () => stage.Gateway.Clients.TrueForAll(client => client.Commits > 0));
        await stage.Gateway.EndClientsAsync();
        await stage.DrainAsync();
    }

    /// <summary>Heartbeats aside, the gateway has to stop uploading.</summary>
    public Task DemandRestAsync()
    {
        var (uploads, since) = (-1, world.Scheduler.Now);
        return UntilAsync("Background work does not end.", () =>
        {
            var now = stage.Gateway.Store.Requests
                .Count(request => request.Writes && !(world.Options.Standby && request.IsUnder("log/")));
            (uploads, since) = (now, now == uploads ? since : world.Scheduler.Now);
            return world.Scheduler.Now - since > world.Options.Tuning.MaintenanceInterval * QuietIntervals;
        });
    }

    public async Task VerifyPastAsync()
    {
        foreach (var (point, promised) in stage.Points)
        {
            await world.InspectAsync(world.Bucket.Copy(), reader => VerifyAsync(reader, point, promised));
        }
    }

    public async Task VerifyReplicaAsync()
    {
        if (service.Replica is not { } replica)
        {
            return;
        }

        await UntilAsync("Time stands still.", () => world.Scheduler.Now > service.ReplicaNoticesBy + NoticeTakes);
        var (head, promised) = (stage.Gateway.Volume.Status, stage.Expectations());
        var files = stage.Gateway.Volume.Files;
        await UntilAsync("The replica does not catch up.", () => replica.Volume.Stopped.IsCompleted
            || (replica.Volume.Status.LogSequence >= head.LogSequence
                && replica.Volume.Status.ReplicaLag.TotalSeconds < 1
                && replica.Volume.Status.Epoch == files.Epoch));
        await replica.RunAsync(
            async _ => Stage.Verify(promised, await stage.ReadAsync(replica.Volume, replica), Keeps.BucketOnly));
        await replica.StopAsync();
    }

    /// <summary>In a bucket without a byte to spare, deleting a file has to make room for another.</summary>
    public Task EmptyFullBucketAsync() => stage.Gateway.RunAsync(async _ =>
    {
        stage.Story.Add("bucket at its quota");
        var (files, chunk) = (stage.Gateway.Volume.Files, world.Options.Tuning.ChunkSize);
        var large = await stage.EnsureAsync("large", FileType.Regular);
        var small = await stage.EnsureAsync("small", FileType.Regular);
        for (var piece = 0; piece < 12; piece++)
        {
            await WriteAsync(new(large, (ulong)(piece * chunk)), Noise(chunk, piece));
        }

        await stage.Gateway.Volume.DrainAsync(default);
        world.Weather.Quota = world.Bucket.Bytes();
        await files.WriteAsync(Caller.Root, new(small, 0), Noise(chunk / 16), stable: true, default);
        while (files.Find("large") is not null)
        {
            await files.RemoveAsync(Caller.Root, new(files.Root, Utf8("large")), RemoveKind.Either, default);
            await stage.Gateway.Process.DelayAsync(TimeSpan.FromSeconds(0.1), default);
        }

        await WriteAsync(new(small, 0), Noise(chunk));
        await stage.Gateway.Volume.DrainAsync(default);
        world.Weather.Quota = null;
    });

    private async Task WriteAsync(FilePosition at, byte[] data)
    {
        var deadline = world.Scheduler.Now + Patience;
        while ((await stage.Gateway.Volume.Files.WriteAsync(Caller.Root, at, data, true, default)).Status != default)
        {
            Assert.True(world.Scheduler.Now < deadline, "The bucket stays full.");
            await stage.Gateway.Process.DelayAsync(TimeSpan.FromSeconds(0.5));
        }
    }

    private async Task UntilAsync(string otherwise, Func<bool> holds)
    {
        var deadline = world.Scheduler.Now + Patience;
        while (!holds())
        {
            Assert.True(world.Scheduler.Now < deadline && !stage.Gateway.Volume.Stopped.IsCompleted, otherwise);
            await stage.WaitAsync(0.5);
        }
    }

    private async Task VerifyAsync(Gateway reader, PastPoint point, List<Promises> promised)
    {
        // A clock that is ahead lets the history expire early.
        var kept = world.Options.History - TimeSpan.FromMinutes(service.HadGlitch ? 50 : 0);
        var mayHaveExpired = point is PastPoint.At(var time) && time < world.Process.Time.GetUtcNow() - kept;
        try
        {
            await using var past = await Volume.OpenPastAsync(reader.Options, reader.Environment, point, null, default);

            // If the true one has expired, the moment that a wrong clock showed is given, with a warning.
            if (!mayHaveExpired || !reader.Log.Lines.Any(line => line.Contains("clock stepped back")))
            {
                Stage.Verify(promised, await stage.ReadAsync(past, reader), Keeps.BucketOnly);
            }
        }
        catch (VolumeException refusal) when (refusal is not DamageException && mayHaveExpired)
        {
            Assert.Contains("before the history", refusal.Message, StringComparison.Ordinal);
        }
    }
}

using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Condemns what neither the present, the history nor a snapshot needs. It deletes nothing itself.</summary>
/// <remarks>
/// The clock only proposes. Each set that condemns something also raises the horizon, a change number, and that is
/// what a restore is checked against. So a wrong clock can shorten the history but never break a restore.
/// </remarks>
internal sealed class Retention(
    VolumeOptions options,
    VolumeEnvironment environment,
    VolumeLock gate,
    Tables tables,
    Journal journal,
    ChunkCache cache)
{
    private const int Page = 500;

    // The history keeps about this many checkpoints. The log covers the moments between them.
    private const int CheckpointsInHistory = 24;

    // Dead chunks up to here are held by snapshots, and need no look until one of those goes.
    private ChunkUse? passed;
    private Timestamp lastCutoff;
    private int keepers;

    public void SnapshotDeleted() => passed = null;

    /// <summary>Condemns no chunk until the result is disposed, for work on a moment without a snapshot.</summary>
    public IDisposable KeepChunks()
    {
        Interlocked.Increment(ref keepers);
        return new Keeper(this);
    }

    public async Task CondemnAsync()
    {
        var history = (Int128)options.History.Ticks * TimeSpan.NanosecondsPerTick;
        var cutoff = new Timestamp(long.CreateSaturating(environment.Now.Value - history));
        if (cutoff.Value < lastCutoff.Value)
        {
            passed = null;
        }

        lastCutoff = cutoff;
        await journal.UntilRoomAsync();
        gate.Run(() => CondemnCheckpointsAndLog(cutoff));
        while (gate.Run(() => CondemnChunks(cutoff)) is { } condemned)
        {
            condemned.ForEach(chunk => cache.Remove(chunk.Id));
            await journal.UntilRoomAsync();
        }
    }

    /// <returns>The chunks of the next page that were condemned, or null at the end.</returns>
    private List<ChunkUse>? CondemnChunks(Timestamp cutoff)
    {
        var page = Volatile.Read(ref keepers) > 0 ? [] : tables.Chunks.Dead(passed, cutoff, Page);
        var free = page.FindAll(chunk => !chunk.IsPinned);
        if (free.Count > 0)
        {
            journal.Append([
                new RaiseCounter(Counter.Horizon, free.Max(chunk => chunk.Died)),
                .. free.Select(chunk => new CondemnChunk(chunk.Id)),
            ]);
        }

        if (page.FindLastIndex(chunk => chunk.IsPinned) is >= 0 and var last)
        {
            passed = page[last];
        }

        return page.Count == 0 ? null : free;
    }

    private void CondemnCheckpointsAndLog(Timestamp cutoff)
    {
        var all = tables.History.Checkpoints();
        var chains = new CheckpointChains(tables);

        // The newest and its fallback always stay, with the log after both, so that damage to one loses nothing.
        var older = chains.Starts.FindAll(checkpoint => checkpoint.Id.Value <= chains.Fallback?.Id.Value);
        var oldest = older.FindLast(checkpoint => checkpoint.Time.Value < cutoff.Value);
        var kept = tables.History.Snapshots().Select(snapshot => snapshot.Checkpoint).ToHashSet();
        kept.UnionWith(new[] { chains.Newest, chains.Fallback }.OfType<Checkpoint>().Select(latest => latest.Id));
        var spacing = options.History / CheckpointsInHistory;
        Checkpoint? previous = null;
        foreach (var checkpoint in older.SkipWhile(checkpoint => oldest is not null && checkpoint != oldest))
        {
            if (previous is null || (checkpoint.Time.ToDateTime() - previous.Time.ToDateTime()).Duration() >= spacing)
            {
                kept.Add(checkpoint.Id);
                previous = checkpoint;
            }
        }

        // A replay that passes a roll-back needs its image.
        kept.UnionWith(all
            .Where(row => row.Checkpoint.IsRollBack && row.Named > (oldest?.Position.LastChange ?? 0))
            .Select(row => row.Checkpoint.Id));

        // No earlier checkpoint leads to the moments after a resumption.
        var resumptions = tables.Records.Resumptions();
        kept.UnionWith(resumptions.Select(resumption => resumption.Checkpoint)
            .Where(id => id.Value >= (oldest?.Id.Value ?? 0)));
        kept.UnionWith([.. kept.SelectMany(chains.Chain).Select(link => link.Id)]);

        List<Change> changes =
            [.. all.Where(row => !kept.Contains(row.Checkpoint.Id)).Select(
                row => new CondemnCheckpoint(row.Checkpoint.Id))];
        changes.AddRange(resumptions.Where(resumption => !kept.Contains(resumption.Checkpoint))
            .Select(resumption => resumption.Put().Undone()));

        // A step explains the times that the clock showed twice, so it stays until the history begins after those.
        changes.AddRange(tables.Records.ClockSteps()
            .Where(step => step.Change <= oldest?.Position.LastChange && step.Before.Value <= oldest.Time.Value)
            .Select(step => step.Put().Undone()));
        if (oldest?.Position is { } start && start.Sequence > tables.Counters[Counter.LogCondemned])
        {
            changes.Add(new RaiseCounter(Counter.Horizon, start.LastChange));
            changes.Add(new RaiseCounter(Counter.LogCondemned, start.Sequence));
            changes.Add(new RaiseCounter(Counter.LogCondemnedBytes, start.Bytes));
        }

        if (changes.Count > 0)
        {
            journal.Append(changes);
        }
    }

    private sealed class Keeper(Retention owner) : IDisposable
    {
        public void Dispose() => Interlocked.Decrement(ref owner.keepers);
    }
}

using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Decides, for one hold of the lock, whether a checkpoint is due and whether it may be a delta.</summary>
/// <remarks>
/// A volume has two chains of checkpoints that share no object. A snapshot extends the newer one, so that it uploads
/// least. A checkpoint that is merely due extends the other, so that both move on and the log behind them can go.
/// </remarks>
internal sealed class CheckpointPlan(Tuning tuning, Tables tables, LogPosition now)
{
    // Replaying one change set takes about as long as downloading the rows of this many files.
    private const int FilesForEachSet = 10;

    // A log object costs a restore about as much as this many bytes of a checkpoint.
    private const int BytesForEachObject = 16 << 10;

    private readonly CheckpointChains chains = new(tables);

    public Checkpoint? BaseForSnapshot => IfFitAsBase(chains.Newest);

    public Checkpoint? BaseForDueCheckpoint => IfFitAsBase(chains.Fallback);

    private Checkpoint? Image => chains.Newest is { } newest ? chains.ImageOf(newest) : null;

    private long ImageBytes => Image?.StoredBytes ?? 0;

    private long MostSetsReplayed => Math.Max(tuning.CheckpointSets, tables.Counters[Counter.Files] / FilesForEachSet);

    /// <summary>What is not worth a checkpoint to be rid of.</summary>
    private long Slack => Math.Max(tuning.CheckpointLogBytes / 256, tables.Counters[Counter.UsedBytes] / 32);

    public bool IsDue(bool isIdle)
    {
        if (HasNoFallbackAfterBreak())
        {
            return true;
        }

        // A restore should not spend much longer on changes than on the image, nor a large volume on checkpoints.
        if (IsFarBehind(chains.Newest, times: 1)
            || IsFarBehind(chains.Fallback, times: 3)
            || SetsSince(Image) >= MostSetsReplayed)
        {
            return true;
        }

        // When the volume falls quiet, new checkpoints let go of a log or of old ones that are large for its size.
        var retainedLog = now.Bytes - (chains.Fallback?.Position.Bytes ?? 0);
        return isIdle
            && (retainedLog > Slack + ImageBytes || IsOversized(chains.Newest) || IsOversized(chains.Fallback));
    }

    private bool HasNoFallbackAfterBreak() => Image is { } image
        && (chains.Fallback?.Id.Value ?? 0) < image.Id.Value
        && tables.Records.Resumptions().Exists(other => other.IsAfterBreak && other.Checkpoint == image.Id);

    private bool IsFarBehind(Checkpoint? checkpoint, int times)
    {
        var then = checkpoint?.Position ?? default;
        return now.Bytes - then.Bytes >= times * Math.Max(tuning.CheckpointLogBytes, ImageBytes)
            || now.Sequence - then.Sequence
                >= times * Math.Max(tuning.CheckpointLogObjects, ImageBytes / BytesForEachObject);
    }

    private long SetsSince(Checkpoint? checkpoint) => now.LastChange - (checkpoint?.Position.LastChange ?? 0);

    private bool IsOversized(Checkpoint? checkpoint) =>
        checkpoint is not null && chains.BytesOf(checkpoint) > tables.Bytes + Slack;

    private Checkpoint? IfFitAsBase(Checkpoint? checkpoint)
    {
        // An earlier writer's may be unchecked, damaged or from before a break in the log.
        if (checkpoint is null || checkpoint.Id.Epoch != now.Epoch || IsOversized(checkpoint))
        {
            return null;
        }

        var image = chains.ImageOf(checkpoint);
        var deltaBytes = chains.BytesOf(checkpoint) - image.StoredBytes + now.Bytes - checkpoint.Position.Bytes;
        var isFit = image.StoredBytes >= tuning.SmallestBase
            && deltaBytes <= image.StoredBytes * tuning.DeltaShare
            && chains.Chain(checkpoint.Id).Count() <= tuning.MostDeltas
            && SetsSince(image) < MostSetsReplayed;
        return isFit ? checkpoint : null;
    }
}

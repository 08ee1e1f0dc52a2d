using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Takes back what clients have been delegated of a file, and grants no more until it is disposed.</summary>
/// <returns>Null if that is not done yet.</returns>
internal delegate ValueTask<IDisposable?> RecallDelegations(FileId file);

/// <param name="Overwrites">Whether the source wins over what clients have done.</param>
internal sealed record ImportTerms(bool Overwrites, RecallDelegations Recall);

/// <summary>Runs the steps that every kind of import has, each under the lock once there is room for it.</summary>
internal sealed class Importer(
    ImportTerms terms,
    Lifetime lifetime,
    VolumeLock gate,
    Journal journal,
    Space space,
    FileView view,
    ImportSteps steps)
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(100);

    public bool Overwrites => terms.Overwrites;

    /// <summary>To be asked under the lock.</summary>
    public ImportRules Rules { get; } = new(view, terms.Overwrites);

    public static VolumeException Full() =>
        new("The volume is full. Make room or raise --capacity, and run the import again.");

    /// <summary>Tells what would become of an entry now.</summary>
    public ImportPlan Judge(TreeEntry entry) => gate.Run(() => Rules.Judge(entry));

    /// <inheritdoc cref="ImportSteps.BeginFile"/>
    public Task<FileId> BeginFileAsync(long size, CancellationToken cancellation) =>
        StepAsync(() => steps.BeginFile(size).File, cancellation);

    /// <summary>Gives an entry its name, and makes the directories that are missing on the way.</summary>
    /// <param name="data">The file that holds the entry's data, all of it published, if it has any.</param>
    /// <param name="addMore">Adds changes for the new file to the set that names it.</param>
    public async Task<ImportOutcome> NameAsync(
        TreeEntry entry, FileId? data, Action<Transaction, Inode>? addMore, CancellationToken cancellation)
    {
        (FileId File, IDisposable Guard)? recalled = null;
        try
        {
            while (true)
            {
                var (outcome, replaced) =
                    await StepAsync(() => TryName(entry, data, addMore, recalled?.File), cancellation);
                if (outcome is not null)
                {
                    return outcome.Value;
                }

                if (replaced is { } file)
                {
                    recalled?.Guard.Dispose();
                    recalled = null;
                    recalled = (file, await RecallAsync(file, cancellation));
                }
            }
        }
        finally
        {
            recalled?.Guard.Dispose();
        }
    }

    /// <summary>The last step for a directory, as each name that is added moves its times.</summary>
    public Task SetTimesAsync(TreeEntry directory, CancellationToken cancellation) => StepAsync(
        () =>
        {
            if (Rules.Walk(directory.Path) is ({ IsDirectory: true } found, 0))
            {
                steps.SetTimes(found, directory);
            }

            return true;
        },
        cancellation);

    /// <summary>Waits until no client has a delegation of the file. None gets one until this is disposed.</summary>
    public async Task<IDisposable> RecallAsync(FileId file, CancellationToken cancellation)
    {
        while (true)
        {
            if (await terms.Recall(file) is { } guard)
            {
                return guard;
            }

            await PauseAsync(cancellation);
        }
    }

    public async Task PauseAsync(CancellationToken cancellation)
    {
        await lifetime.DelayAsync(Pause);
        cancellation.ThrowIfCancellationRequested();
    }

    public async Task UntilInBucketAsync(CancellationToken cancellation) =>
        await journal.InBucket.UntilAsync(gate.Run(() => journal.LastChange), cancellation);

    public async Task<T> StepAsync<T>(Func<T> step, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();

        // This fails only if the volume has stopped, and then so does the step.
        await journal.WaitForRoomAsync(Timeout.InfiniteTimeSpan, cancellation);
        return gate.Run(step);
    }

    /// <returns>No outcome if it has to be tried again, and then perhaps a file to recall first.</returns>
    private (ImportOutcome? Outcome, FileId? Replaced) TryName(
        TreeEntry entry, FileId? data, Action<Transaction, Inode>? addMore, FileId? recalled)
    {
        var plan = Rules.Judge(entry);
        if (plan.Outcome != ImportOutcome.Taken)
        {
            return (plan.Outcome, null);
        }

        if (plan.Existing is { Type: FileType.Regular } replaced && replaced.File != recalled)
        {
            return (null, replaced.File);
        }

        if (space.IsBucketFull || (data is null && entry.HasData && entry.Size > space.Free))
        {
            throw Full();
        }

        var (directory, namesLeft) = Rules.Walk(entry.Path.Parent);
        if (namesLeft > 0)
        {
            steps.AddParent(directory, entry.Path.Names.ElementAt(^(namesLeft + 1)), entry);
            return (null, null);
        }

        steps.Put(directory, entry, plan, data, addMore);
        return (ImportOutcome.Taken, null);
    }
}

using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Sets and lifts quotas, and brings their members into line in steps of bounded size.</summary>
/// <remarks>The steps need no state but the quota's own, so any later writer begins again and ends them.</remarks>
internal sealed class QuotaKeeper(
    Tuning tuning, Lifetime lifetime, VolumeLock gate, Journal journal, FileView view, QuotaEdges edges, QuotaRoom room)
{
    public const int MostQuotas = 10_000;

    // Where the count has yet to go, and the quota that this is for.
    private readonly Stack<(InodeId Directory, long AfterCookie)> uncounted = [];
    private InodeId counted;

    // Each directory is gone through once. Otherwise a client that keeps moving a large one would hold the count up.
    private InodeSet met = new();

    private QuotaTable Table => view.Tables.Quotas;

    /// <summary>Gives a directory a quota, or changes the one that it has. It is exact on return.</summary>
    /// <param name="limit">Is given the limit so far.</param>
    public async Task SetAsync(FileId directory, Func<Amount, Amount> limit, CancellationToken cancellation)
    {
        if (directory.Inode != InodeId.Root
            && LimitOf(directory.Inode) is null
            && await new OuterLinks(tuning, lifetime, gate, view).FindAsync(directory.Inode, cancellation) is { } name)
        {
            throw new VolumeException(
                $"A file named {TreePath.Show(name)} in that directory has a hard link outside it, or was moved just "
                + "now. Replace such files by copies, or set the quota further up.");
        }

        while (!gate.Run(() => TrySet(directory, limit)))
        {
            await journal.Appended.UntilAsync(() => Table.IsSettled, cancellation);
        }

        await journal.Appended.UntilAsync(() => Table.Counting?.Directory != directory.Inode, cancellation);
    }

    public Amount? LimitOf(InodeId directory) => gate.Run(
        () => edges.IsEdge(directory) ? Table.Find(directory)!.Limit : default(Amount?));

    /// <returns>False if the directory has none.</returns>
    public bool Lift(InodeId directory) => gate.Run(() =>
    {
        if (!edges.IsEdge(directory))
        {
            return false;
        }

        Append([new PutQuota(Table.Find(directory)! with { State = QuotaState.Lifting })]);
        return true;
    });

    public async Task RunAsync()
    {
        edges.ArrivedWhileCounting += Revisit;
        while (true)
        {
            await journal.Appended.UntilAsync(() => !Table.IsSettled);
            await journal.UntilRoomAsync();

            // The pages that a step changed stay in memory until SQLite commits.
            await journal.InDatabase.UntilAsync(gate.Run(TakeStep));
        }
    }

    /// <returns>False if the steps for another change have to end first.</returns>
    private bool TrySet(FileId id, Func<Amount, Amount> limit)
    {
        var directory = view.Find(id) ?? throw new VolumeException("The directory has just been removed.");
        if (Table.Find(directory.Id) is { } present)
        {
            if (present.State != QuotaState.Lifting)
            {
                Append([new PutQuota(present with { Limit = limit(present.Limit) })]);
            }

            return present.State != QuotaState.Lifting;
        }

        if (Table.Count >= MostQuotas)
        {
            throw new VolumeException($"A volume can have {MostQuotas:N0} quotas. Remove one first.");
        }

        var isEmpty = view.Tables.Entries.IsEmpty(directory.Id);
        if (!isEmpty && Table.Counting is not null)
        {
            return false;
        }

        var state = isEmpty ? QuotaState.Settled : QuotaState.Counting;
        counted = isEmpty ? counted : default;
        Append([new PutQuota(new(directory.Id, edges.Inside(directory), limit(Amount.Unlimited), state))]);
        return true;
    }

    private void Revisit(Inode file)
    {
        room.ForgetBounds();
        Meet(file);
    }

    private void Meet(Inode file)
    {
        if (file.IsDirectory && met.Add(file.Id))
        {
            uncounted.Push((file.Id, 0));
        }
    }

    private long TakeStep()
    {
        if (Table.NextLifting is { } lifted)
        {
            return Append(HandOver(lifted));
        }

        return Table.Counting is { } quota ? Append(CountSome(quota)) : 0;
    }

    private List<Change> HandOver(Quota lifted)
    {
        var members = Table.Members(lifted.Directory, tuning.ExtentsInStep);
        if (members.Count > 0)
        {
            return [.. members.Select(member => new SetMember(member, lifted.Parent))];
        }

        var inside = Table.All.Where(quota => quota.Parent == lifted.Directory);
        return
        [
            .. inside.Select(quota => new PutQuota(quota with { Parent = lifted.Parent })),
            new DeleteQuota(lifted.Directory),
        ];
    }

    private List<Change> CountSome(Quota quota)
    {
        if (counted != quota.Directory)
        {
            counted = quota.Directory;
            met = new();
            uncounted.Clear();
            uncounted.Push((quota.Directory, 0));
        }

        var changes = new List<Change>();
        for (var left = tuning.ExtentsInStep; left > 0 && uncounted.TryPop(out var next); left--)
        {
            if (next.Directory != quota.Directory && edges.IsEdge(next.Directory))
            {
                changes.Add(new PutQuota(Table.Find(next.Directory)! with { Parent = quota.Directory }));
                continue;
            }

            left -= CountPage(quota.Directory, next.Directory, next.AfterCookie, left, changes);
        }

        return uncounted.Count > 0 ? changes : [.. changes, new PutQuota(quota with { State = QuotaState.Settled })];
    }

    /// <returns>The number of names that it looked at.</returns>
    private int CountPage(InodeId quota, InodeId directory, long afterCookie, int most, List<Change> changes)
    {
        var page = view.Tables.Entries.List(directory, afterCookie, most);
        if (page.Count == most)
        {
            uncounted.Push((directory, page[^1].Entry.Cookie));
        }

        foreach (var file in page.Select(row => view.Find(row.Entry.Inode, keep: false)).OfType<Inode>())
        {
            if (Table.Of(file.Id) != quota)
            {
                changes.Add(new SetMember(file.Id, quota));
            }

            Meet(file);
        }

        return page.Count;
    }

    private long Append(List<Change> changes)
    {
        room.ForgetBounds();
        return journal.Append(changes);
    }
}

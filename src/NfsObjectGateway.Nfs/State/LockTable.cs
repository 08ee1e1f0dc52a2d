namespace NfsObjectGateway.Nfs.State;

/// <summary>Advisory byte-range locks with POSIX rules, for NFSv4 and NLM alike.</summary>
internal sealed class LockTable(ServerState state)
{
    /// <summary>An NFSv4 client that still wants a lock asks again well within this time.</summary>
    private static readonly TimeSpan NoticeTime = TimeSpan.FromMinutes(2);

    private readonly HashSet<FileState> contended = [];

    public static bool HoldsAny(LockGrant grant) => grant.File.Locks.Exists(held => held.Owner == grant.Owner);

    /// <summary>Says whether a lock could be had. Silent clients give way, and delegations are recalled.</summary>
    public Attempt Test(FileId file, RangeLock wanted, out RangeLock? conflict)
    {
        var conflicts = state.Find(file)?.Locks.FindAll(wanted.ConflictsWith) ?? [];
        conflict = conflicts.Find(held => !state.Clients.IsSilent(held.Owner.Client));

        // The holder of a delegation locks without telling the server. Holders that hand in their shared locks before
        // they return it must not wait for each other.
        var client = wanted.Owner.Client;
        var isHandingIn = !wanted.IsExclusive && state.Find(file)?.Delegations.Exists(d => d.Holder == client) == true;
        return conflict is not null ? NfsStatus.Denied
            : conflicts.Count > 0 ? state.Clients.Evict((Nfs4Client)conflicts[0].Owner.Client)
            : state.Delegations.Clear(file, client, readersToo: !isHandingIn);
    }

    /// <summary>Takes a lock, in place of whatever its owner had in that range.</summary>
    public Attempt Lock(FileId file, RangeLock wanted, out RangeLock? conflict)
    {
        conflict = null;
        var attempt = HasRoom(wanted.Owner.Client) ? state.PutOnRecord(wanted.Owner.Client) : NfsStatus.Resource;
        attempt = attempt.IsOk ? Test(file, wanted, out conflict) : attempt;
        if (attempt.IsOk)
        {
            Cancel(file, wanted);
            var tracked = state.Track(file);
            Replace(tracked, wanted.Owner, wanted.Range, wanted);
            WakeWaiters(tracked);
        }

        return attempt;
    }

    /// <returns>False if this would split a range of a client that has its most locks.</returns>
    public bool Unlock(OwnerId owner, FileId file, ByteRange range)
    {
        if (state.Find(file) is not { } tracked)
        {
            return true;
        }

        if (!HasRoom(owner.Client) && tracked.Locks.Exists(
            held => held.Owner == owner && held.Range.First < range.First && held.Range.Last > range.Last))
        {
            return false;
        }

        Replace(tracked, owner, range, null);
        WakeWaiters(tracked);
        return true;
    }

    /// <summary>Takes back a lock that its owner never learned of, and leaves the owner what it had before.</summary>
    public void Undo(FileId file, RangeLock granted, List<RangeLock> beneath)
    {
        if (!granted.Owner.Client.IsGone && state.Find(file) is { } tracked)
        {
            Replace(tracked, granted.Owner, granted.Range, null);
            beneath.ForEach(held => Replace(tracked, held.Owner, held.Range, held));
            WakeWaiters(tracked);
        }
    }

    /// <summary>Queues a request, unless it is queued already or its client has its most locks.</summary>
    public bool Wait(FileId file, LockWaiter waiter)
    {
        var client = waiter.Wanted.Owner.Client;
        var place = state.Find(file)?.Waiters.FindIndex(other => other.Wanted == waiter.Wanted) ?? -1;
        if (place >= 0)
        {
            state.Track(file).Waiters[place] = waiter;
            return true;
        }

        // Each sweep tests every waiter against every lock.
        var neighbours =
            state.Find(file)?.Waiters.Count(other => other.Wanted.Owner.Client.Origin.Equals(client.Origin));
        if (client.IsGone || !HasRoom(client) || neighbours >= state.Limits.WaitersPerFile)
        {
            return false;
        }

        var tracked = state.Track(file);
        tracked.Waiters.Add(waiter);
        contended.Add(tracked);
        Count(client, tracked, 1);
        return true;
    }

    public void Cancel(FileId file, RangeLock wanted)
    {
        if (state.Find(file) is { } tracked)
        {
            Count(wanted.Owner.Client, tracked, -tracked.Waiters.RemoveAll(waiter => waiter.Wanted == wanted));
            state.Tidy(tracked);
        }
    }

    /// <summary>Drops a client's locks and requests. The next sweep wakes whoever waited for them.</summary>
    public void ReleaseAll(Client client)
    {
        foreach (var file in client.LockedFiles.Keys.ToList())
        {
            var removed = file.Locks.RemoveAll(held => held.Owner.Client == client)
                + file.Waiters.RemoveAll(waiter => waiter.Wanted.Owner.Client == client);
            Count(client, file, -removed);
            state.Tidy(file);
        }
    }

    /// <summary>Looks at every waiter, as a lease or a delegation may have ended with nobody unlocking.</summary>
    public void Sweep()
    {
        contended.RemoveWhere(file => file.Waiters.Count == 0);
        contended.ToList().ForEach(WakeWaiters);
    }

    private bool HasRoom(Client client) => state.HasRoom(client, client.LockCount, state.Limits.LocksPerClient);

    /// <summary>Gives what a lock would replace of its owner's, as far as it could be put back.</summary>
    private List<RangeLock> Beneath(FileId file, RangeLock wanted) =>
    [
        .. (state.Find(file)?.Locks ?? [])
            .Where(held => held.Owner == wanted.Owner && held.Range.Overlaps(wanted.Range))
            .Select(held => new RangeLock(
                held.Owner, held.Range.Within(wanted.Range), held.IsExclusive && wanted.IsExclusive)),
    ];

    private void WakeWaiters(FileState file)
    {
        // Testing one waiter can evict a client, and that wakes others.
        foreach (var waiter in file.Waiters.ToList().Where(file.Waiters.Contains))
        {
            var (wanted, client) = (waiter.Wanted, waiter.Wanted.Owner.Client);
            if (!waiter.TakesLock && state.Since(waiter.Since) > NoticeTime)
            {
                Cancel(file.Id, wanted);
            }
            else if (!client.IsGone && Test(file.Id, wanted, out _).IsOk && state.PutOnRecord(client).IsOk)
            {
                var beneath = Beneath(file.Id, wanted);
                if (waiter.TakesLock)
                {
                    Replace(file, wanted.Owner, wanted.Range, wanted);
                }

                Cancel(file.Id, wanted);
                waiter.Wake(beneath);
            }
        }

        state.Tidy(file);
    }

    /// <summary>
    /// Cuts a range out of an owner's locks, and puts a lock there that swallows its like on both sides.
    /// </summary>
    private void Replace(FileState file, OwnerId owner, ByteRange range, RangeLock? added)
    {
        var before = file.Locks.Count;
        var touched = file.Locks.FindAll(held => held.Range.Touches(range) && held.Owner == owner);
        file.Locks.RemoveAll(held => held.Range.Touches(range) && held.Owner == owner);
        foreach (var held in touched)
        {
            var (first, last) = held.Range;
            if (held.IsExclusive == added?.IsExclusive)
            {
                added =
                    added with { Range = new(Math.Min(first, added.Range.First), Math.Max(last, added.Range.Last)) };
                continue;
            }

            if (first < range.First)
            {
                file.Locks.Add(held with { Range = new(first, Math.Min(last, range.First - 1)) });
            }

            if (last > range.Last)
            {
                file.Locks.Add(held with { Range = new(Math.Max(first, range.Last + 1), last) });
            }
        }

        if (added is not null)
        {
            file.Locks.Add(added);
        }

        Count(owner.Client, file, file.Locks.Count - before);
    }

    private void Count(Client client, FileState file, int change)
    {
        client.LockCount += change;
        state.Charge(client, change);
        if ((client.LockedFiles[file] = client.LockedFiles.GetValueOrDefault(file) + change) == 0)
        {
            client.LockedFiles.Remove(file);
        }
    }
}

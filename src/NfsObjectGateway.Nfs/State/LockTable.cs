namespace NfsObjectGateway.Nfs.State;

/// <summary>Advisory byte-range locks with POSIX rules, for NFSv4 and NLM alike.</summary>
internal sealed class LockTable(ServerState state)
{
    /// <summary>An NFSv4 client that still wants a lock asks again well within this time.</summary>
    private static readonly TimeSpan NoticeTime = TimeSpan.FromMinutes(2);

    private readonly HashSet<FileState> contended = [];

    public static bool HoldsAny(LockGrant grant) => grant.File.Locks.Exists(held => held.Owner == grant.Owner);

    /// <summary>Says whether a lock could be had. That recalls delegations, but costs no client its locks.</summary>
    public Attempt Test(FileId file, RangeLock wanted, out RangeLock? conflict)
    {
        var tracked = state.Find(file);
        conflict = tracked?.Locks.Find(held => wanted.ConflictsWith(held) && !IsSilent(held));
        if (conflict is not null)
        {
            return NfsStatus.Denied;
        }

        // The holder of a delegation locks without telling the server. Holders that hand in their shared locks before
        // they return it must not wait for each other.
        var client = wanted.Owner.Client;
        var isHandingIn = !wanted.IsExclusive && tracked?.Delegations.Exists(held => held.Holder == client) == true;
        return state.Delegations.RecallConflicts(file, client, readersToo: !isHandingIn);
    }

    /// <summary>Takes a lock, in place of whatever its owner had in that range.</summary>
    public Attempt Lock(FileId file, RangeLock wanted, out RangeLock? conflict)
    {
        conflict = null;
        if (!HasRoom(wanted.Owner.Client))
        {
            return NfsStatus.Resource;
        }

        var cleared = ClearWay(file, wanted, out conflict);
        if (!cleared.IsOk)
        {
            return cleared;
        }

        Cancel(file, wanted);
        var tracked = state.Track(file);
        Replace(tracked, wanted.Owner, wanted.Range, wanted);
        WakeWaiters(tracked);
        return NfsStatus.Ok;
    }

    /// <returns>False if this would split a range of a client that is at its limit of locks.</returns>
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

    /// <summary>Queues a request, unless it is queued already or its client is at its limit of locks.</summary>
    public bool Wait(FileId file, LockWaiter waiter)
    {
        var client = waiter.Wanted.Owner.Client;
        var place = state.Find(file)?.Waiters.FindIndex(other => other.Wanted == waiter.Wanted) ?? -1;
        if (place >= 0)
        {
            state.Track(file).Waiters[place] = waiter;
            return true;
        }

        // Waiters are limited for each file, because each sweep tests every waiter against every lock.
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

    private bool IsSilent(RangeLock range) => state.Clients.IsSilent(range.Owner.Client);

    private bool HasRoom(Client client) => state.HasRoom(client, client.LockCount, state.Limits.LocksPerClient);

    /// <summary>Does all that must come before a grant, which includes evicting silent clients in its way.</summary>
    private Attempt ClearWay(FileId file, RangeLock wanted, out RangeLock? conflict)
    {
        conflict = null;
        var recorded = state.PutOnRecord(wanted.Owner.Client);
        if (!recorded.IsOk)
        {
            return recorded;
        }

        var tested = Test(file, wanted, out conflict);
        if (tested.IsOk && state.Find(file)?.Locks.Find(wanted.ConflictsWith) is { } abandoned)
        {
            return state.Clients.Evict((Nfs4Client)abandoned.Owner.Client, "another wanted its lock");
        }

        return tested;
    }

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
            var wanted = waiter.Wanted;
            if (!waiter.TakesLock && state.Since(waiter.Since) > NoticeTime)
            {
                Cancel(file.Id, wanted);
            }
            else if (!IsSilent(wanted) && ClearWay(file.Id, wanted, out _).IsOk)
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
    /// Cuts a range out of an owner's locks. A lock that is added there merges with neighbours of the same type.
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
        client.LockedFiles[file] = client.LockedFiles.GetValueOrDefault(file) + change;
        if (client.LockedFiles[file] == 0)
        {
            client.LockedFiles.Remove(file);
        }
    }
}

namespace NfsObjectGateway.Nfs.State;

/// <summary>Grants, recalls and revokes delegations (RFC 8881, section 10.4).</summary>
internal sealed class DelegationTable(ServerState state, bool isEnabled)
{
    /// <summary>A holder that keeps writing is waited for this many leases. Any other gets one.</summary>
    private const int FlushLeases = 12;

    private const int Stripes = 4096;

    /// <summary>A file that was fought over is not delegated again for this long.</summary>
    private static readonly TimeSpan ShyTime = TimeSpan.FromSeconds(30);

    private readonly int[] runningChanges = new int[Stripes];
    private readonly (FileId File, long At)[] lastRecall = new (FileId, long)[Stripes];
    private readonly HashSet<Delegation> recalled = [];
    private int count;

    /// <summary>Whether there is any delegation. It needs no lock.</summary>
    public bool Exist => Volatile.Read(ref count) > 0;

    /// <summary>Counts a change in or out, without the lock. No delegation is granted while one runs.</summary>
    /// <remarks>
    /// A change counts itself and then looks for delegations. A grant counts itself and then looks for changes.
    /// Both counts are full fences, so at least one of the two sees the other.
    /// </remarks>
    public void CountChange(FileId file, int step) => Interlocked.Add(ref runningChanges[Stripe(file)], step);

    /// <summary>Delegates a file to the client that has opened it, if no other has a use for it.</summary>
    /// <param name="reclaimed">The client had this delegation before the restart.</param>
    public Delegation? TryGrant(Open open, bool writes, byte[] handle, bool reclaimed)
    {
        var (client, file) = ((Nfs4Client)open.Client, open.File);
        var recall = lastRecall[Stripe(file.Id)];
        var isWelcome = reclaimed
            || (isEnabled && client.Callbacks is { IsUp: true } && !state.Grace.IsActive
                && (recall.File != file.Id || state.Since(recall.At) > ShyTime));
        if (!isWelcome || open.IsClosed || IsWantedElsewhere(file, client, writes)
            || !state.HasRoom(client, client.DelegationCount, state.Limits.DelegationsPerClient))
        {
            return null;
        }

        Interlocked.Increment(ref count);
        if (Volatile.Read(ref runningChanges[Stripe(file.Id)]) > 0
            || state.Volume.GetAttributes(file.Id, out var inode) != FileStatus.Ok
            || !state.Volume.TryHold(file.Id))
        {
            Interlocked.Decrement(ref count);
            return null;
        }

        var delegation = state.Issue(new Delegation(client, file)
        {
            Writes = writes,
            Mode = open.Mode,
            Handle = handle,
            Change = inode!.Change,
        });
        delegation.Advance();
        file.Delegations.Add(delegation);
        client.DelegationCount++;
        if (reclaimed)
        {
            // NFSv3 clients may have used the file since the restart. The reply itself carries the recall.
            delegation.Recall = Task.FromResult(true);
            Recall(delegation);
        }

        return delegation;
    }

    /// <summary>The delegation under which another client may have written what the server has not seen.</summary>
    public Delegation? FindWriter(FileId file) =>
        state.Find(file)?.Delegations is [{ Writes: true } only] ? only : null;

    /// <summary>Recalls the delegations of all clients but one, and waits a little for them to end.</summary>
    public Attempt Clear(FileId file, Client? except, bool readersToo)
    {
        if (state.Find(file) is not { Delegations.Count: > 0 } tracked)
        {
            return NfsStatus.Ok;
        }

        Attempt outcome = NfsStatus.Ok;
        foreach (var delegation in tracked.Delegations.ToList())
        {
            if (delegation.Holder == except)
            {
                delegation.LastProgress = readersToo ? state.Now : delegation.LastProgress;
            }
            else if (readersToo || delegation.Writes)
            {
                var attempt = Pursue(delegation, waits: outcome.IsOk);
                outcome = outcome.IsOk ? attempt : outcome;
            }
        }

        return outcome;
    }

    /// <summary>Ends a delegation in any stage, and forgets its stateid.</summary>
    public void Return(Delegation delegation)
    {
        End(delegation);
        state.Retire(delegation);
        delegation.Holder.DelegationCount--;
        if (delegation.Stage >= DelegationStage.Revoking)
        {
            delegation.Holder.RevokedCount--;
        }
    }

    /// <summary>Sends again the recalls that did not arrive.</summary>
    public void Sweep()
    {
        foreach (var delegation in recalled)
        {
            delegation.RecalledAt = state.Grace.IsActive ? state.Now : delegation.RecalledAt;
            Recall(delegation);
        }
    }

    private static int Stripe(FileId file) => (int)((ulong)file.Inode.Value % Stripes);

    private static bool IsWantedElsewhere(FileState file, Client client, bool writes) =>
        file.Delegations.Exists(other => writes || other.Writes || other.Client == client)
        || file.Locks.Exists(held => held.Owner.Client != client)
        || file.Waiters.Count > 0
        || file.Opens.Exists(open => open.Client != client
            && (writes || (open.Mode.Access & Share.Write) != 0 || (open.Mode.Deny & Share.Read) != 0));

    private Attempt Pursue(Delegation delegation, bool waits)
    {
        var holder = delegation.Holder;
        if (state.Clients.IsSilent(holder))
        {
            return state.Clients.Evict(holder);
        }

        Recall(delegation);
        var waited = state.Since(delegation.RecalledAt);
        if (delegation.Stage == DelegationStage.Recalled && waited > state.Lease
            && (state.Since(delegation.LastProgress) > state.Lease || waited > state.Lease * FlushLeases))
        {
            delegation.Stage = DelegationStage.Revoking;
            holder.RevokedCount++;
        }

        if (delegation.Stage == DelegationStage.Recalled)
        {
            return waits ? Attempt.After(state.WithinAsync(delegation.Ended.Task, state.Patience)) : NfsStatus.Delay;
        }

        var recorded = state.PutOnRecord(holder);
        if (recorded.IsOk)
        {
            delegation.Stage = DelegationStage.Revoked;
            End(delegation);
        }

        return recorded;
    }

    private void Recall(Delegation delegation)
    {
        if (delegation.Stage == DelegationStage.Held)
        {
            delegation.Stage = DelegationStage.Recalled;
            delegation.RecalledAt = delegation.LastProgress = state.Now;
            lastRecall[Stripe(delegation.File.Id)] = (delegation.File.Id, state.Now);
            recalled.Add(delegation);
        }

        if (delegation.Recall is null or { IsCompleted: true, Result: false })
        {
            delegation.Recall = delegation.Holder.Callbacks?.RecallAsync(delegation);
        }
    }

    private void End(Delegation delegation)
    {
        if (delegation.Ended.TrySetResult())
        {
            recalled.Remove(delegation);
            delegation.File.Delegations.Remove(delegation);
            state.Tidy(delegation.File);
            state.Volume.Release(delegation.File.Id);
            Interlocked.Decrement(ref count);
        }
    }
}

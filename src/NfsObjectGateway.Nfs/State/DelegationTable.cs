namespace NfsObjectGateway.Nfs.State;

/// <summary>Grants, recalls and revokes delegations (RFC 8881, section 10.4).</summary>
internal sealed class DelegationTable(ServerState state, bool isEnabled)
{
    /// <summary>A holder that keeps writing is waited for this many leases. Any other gets one.</summary>
    private const int FlushLeases = 12;

    private const int RememberedRecalls = 4096;

    /// <summary>A file whose delegation was recalled is not delegated again for this long.</summary>
    private static readonly TimeSpan HoldOffTime = TimeSpan.FromSeconds(30);

    private readonly (FileId File, long At)[] lastRecalls = new (FileId, long)[RememberedRecalls];
    private readonly HashSet<Delegation> recalled = [];

    /// <summary>Delegates a file to the client that has opened it, if no other has a use for it.</summary>
    public Delegation? TryGrant(Open open, DelegationOffer offer)
    {
        var (client, file) = ((Nfs4Client)open.Client, open.File);
        if (!offer.IsReclaim && !MayOffer(client, file.Id))
        {
            return null;
        }

        if (open.IsClosed || IsWantedElsewhere(file, client, offer.Writes)
            || !state.HasRoom(client, client.DelegationCount, state.Limits.DelegationsPerClient)
            || !state.Changes.TryAddDelegation(file.Id, offer.ChangeMark))
        {
            return null;
        }

        var delegation = state.Issue(new Delegation(client, file)
        {
            Writes = offer.Writes,
            Mode = open.Mode,
            Handle = offer.Handle,
            Change = offer.Change,
        });
        delegation.Advance();
        file.Delegations.Add(delegation);
        client.DelegationCount++;
        if (offer.IsReclaim)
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
    public Attempt RecallConflicts(FileId file, Client? except, bool readersToo)
    {
        if (state.Find(file) is not { Delegations.Count: > 0 } tracked)
        {
            return NfsStatus.Ok;
        }

        Attempt outcome = NfsStatus.Ok;
        foreach (var delegation in tracked.Delegations.ToList())
        {
            if (delegation.Holder == except && readersToo)
            {
                delegation.LastProgress = state.Now;
            }
            else if (delegation.Holder != except && (readersToo || delegation.Writes))
            {
                // All are recalled at once, and the call waits for the first that is in its way.
                var attempt = TakeBack(delegation, waits: outcome.IsOk);
                outcome = outcome.IsOk ? attempt : outcome;
            }
        }

        return outcome;
    }

    /// <summary>Recalls every delegation of a file, and waits for none.</summary>
    public void RecallAll(FileId file) => state.Find(file)?.Delegations.ForEach(Recall);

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

    /// <summary>Gives the holders of recalled delegations their whole time again.</summary>
    public void ExtendRecalls()
    {
        foreach (var delegation in recalled)
        {
            delegation.RecalledAt = state.Now;
        }
    }

    /// <summary>Sends again the recalls that did not arrive, and finishes the revocations that have begun.</summary>
    public void Sweep()
    {
        if (state.Grace.IsActive)
        {
            ExtendRecalls();
        }

        foreach (var delegation in recalled.ToList())
        {
            if (delegation.Stage == DelegationStage.Revoking)
            {
                _ = Revoke(delegation);
            }
            else
            {
                Recall(delegation);
            }
        }
    }

    private static bool IsWantedElsewhere(FileState file, Client client, bool writes) =>
        file.Delegations.Exists(other => writes || other.Writes || other.Client == client)
        || file.Locks.Exists(held => held.Owner.Client != client)
        || file.Waiters.Count > 0
        || file.Opens.Exists(open => open.Client != client
            && (writes || (open.Mode.Access & Share.Write) != 0 || (open.Mode.Deny & Share.Read) != 0));

    private ref (FileId File, long At) LastRecall(FileId file) =>
        ref lastRecalls[(ulong)file.Inode.Value % RememberedRecalls];

    private bool MayOffer(Nfs4Client client, FileId file)
    {
        var recall = LastRecall(file);
        var wasJustRecalled = recall.File == file && state.Since(recall.At) <= HoldOffTime;
        return isEnabled && client.Callbacks is { IsUp: true } && !state.Grace.IsActive && !wasJustRecalled;
    }

    /// <summary>Recalls a delegation, or revokes it if its holder is silent or has had its time.</summary>
    private Attempt TakeBack(Delegation delegation, bool waits)
    {
        if (delegation.Stage == DelegationStage.Revoking || state.Clients.IsSilent(delegation.Holder))
        {
            return Revoke(delegation);
        }

        Recall(delegation);
        if (IsOverdue(delegation))
        {
            return Revoke(delegation);
        }

        return waits ? Attempt.After(state.WithinAsync(delegation.Ended.Task, state.Patience)) : NfsStatus.Delay;
    }

    private bool IsOverdue(Delegation delegation)
    {
        var waited = state.Since(delegation.RecalledAt);
        var isStillWriting = state.Since(delegation.LastProgress) <= state.Lease;
        return waited > state.Lease * (isStillWriting ? FlushLeases : 1);
    }

    private void Recall(Delegation delegation)
    {
        if (delegation.Stage == DelegationStage.Held)
        {
            delegation.Stage = DelegationStage.Recalled;
            delegation.RecalledAt = delegation.LastProgress = state.Now;
            LastRecall(delegation.File.Id) = (delegation.File.Id, state.Now);
            recalled.Add(delegation);
        }

        if (delegation.Recall is null or { IsCompleted: true, Result: false })
        {
            delegation.Recall = delegation.Holder.Callbacks?.RecallAsync(delegation);
        }
    }

    /// <summary>
    /// Takes one delegation away, once it is durable that its holder cannot reclaim it. The holder keeps the rest.
    /// </summary>
    private Attempt Revoke(Delegation delegation)
    {
        if (delegation.Stage != DelegationStage.Revoking)
        {
            var cause = state.Clients.IsSilent(delegation.Holder)
                ? "it was silent for longer than 'lease', and another client wanted the file"
                : "it did not give it back in the time that follows from 'lease'";
            state.Log.Revoked(delegation, cause);
            delegation.Stage = DelegationStage.Revoking;
            delegation.Holder.RevokedCount++;
            recalled.Add(delegation);
        }

        var recorded = state.Clients.UpdateRecord(delegation.Holder);
        if (recorded.IsOk)
        {
            delegation.Stage = DelegationStage.Revoked;
            End(delegation);
        }

        return recorded;
    }

    private void End(Delegation delegation)
    {
        if (delegation.Ended.TrySetResult())
        {
            recalled.Remove(delegation);
            delegation.File.Delegations.Remove(delegation);
            state.Tidy(delegation.File);
            state.Changes.RemoveDelegation();
        }
    }
}

/// <summary>What a delegation needs from the volume, which is read before the state lock is taken.</summary>
/// <param name="ChangeMark">From <see cref="ChangeTracker.Mark"/>, before the change attribute was read.</param>
/// <param name="IsReclaim">The client had this delegation before the restart.</param>
internal sealed record DelegationOffer(bool Writes, byte[] Handle, ulong Change, long ChangeMark, bool IsReclaim);

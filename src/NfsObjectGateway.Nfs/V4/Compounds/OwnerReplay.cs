using NfsObjectGateway.Nfs.State;

namespace NfsObjectGateway.Nfs.V4.Compounds;

/// <summary>Runs an NFSv4.0 owner's requests in order and once each (RFC 7530, section 9.1.7).</summary>
internal static class OwnerReplay
{
    /// <param name="owner">Null in later minor versions, where sessions do this.</param>
    /// <param name="mayRestart">An OPEN, with which an owner that was never confirmed can begin again.</param>
    public static async ValueTask<NfsStatus> RunAsync(
        Compound compound, OwnerSequence? owner, uint sequence, Func<ValueTask<NfsStatus>> run, bool mayRestart = false)
    {
        if (owner is null)
        {
            return await run();
        }

        var state = compound.State;
        var running = new TaskCompletionSource<bool>(TaskCreationOptions.RunContinuationsAsynchronously);
        var status = await state.RunAsync(() => Begin(compound, owner, sequence, mayRestart, running));
        if (owner.Running != running)
        {
            return status;
        }

        var start = compound.Reply.Position;
        status = NfsStatus.BadXdr;
        try
        {
            status = await run();
            return status;
        }
        finally
        {
            state.Run(() => End(compound, owner, sequence, status, start));
        }
    }

    /// <summary>Runs an operation whose stateid says which owner it belongs to, once that stateid is checked.</summary>
    /// <param name="step">Runs under the state lock.</param>
    public static ValueTask<NfsStatus> RunAsync<T>(Compound compound, StateId id, uint sequence, Func<T, Attempt> step)
        where T : Grant
    {
        var (located, found) = compound.State.Run(() => (LocateOwn(compound, id, out var grant), grant));
        if (located != NfsStatus.Ok)
        {
            return new(located);
        }

        if (found is not T)
        {
            return new(NfsStatus.BadStateId);
        }

        return RunAsync(compound, found.Sequence, sequence, () => compound.State.RunAsync(() =>
        {
            var status = compound.Find<T>(id, compound.File, out var grant);
            if (status != NfsStatus.Ok)
            {
                return status;
            }

            return step(grant);
        }));
    }

    // This comes before the sequence id is counted, or a stranger could put the owner out of step.
    private static NfsStatus LocateOwn(Compound compound, StateId id, out Grant grant)
    {
        var status = compound.Locate(id, out grant);
        var open = grant as Open ?? (grant as LockGrant)?.Open;
        if (status != NfsStatus.Ok || open?.BelongsTo(Principal.Of(compound.Call.Credential)) != false)
        {
            return status;
        }

        compound.Call.Refusal = "another principal has opened the file";
        return compound.UsesSessions ? NfsStatus.WrongCred : NfsStatus.Access;
    }

    private static Attempt Begin(
        Compound compound, OwnerSequence owner, uint sequence, bool mayRestart, TaskCompletionSource<bool> running)
    {
        if (owner.Running is { } earlier)
        {
            return Attempt.After(earlier.Task);
        }

        // An owner that is not confirmed may be a new one of the same name, so only its very retry is a replay.
        if (owner.Reply is { } last && sequence == owner.Last && last.Operation == compound.OperationNumber
            && last.Export == compound.Target.Export && (owner.IsConfirmed || last.Xid == compound.Call.Xid))
        {
            compound.Reply.WriteFixed(last.Results);
            compound.MoveTo(last.File);
            return last.Status;
        }

        if (mayRestart && !owner.IsConfirmed)
        {
            owner.Grants.OfType<Open>().ToList().ForEach(compound.State.Opens.Close);
        }
        else if (sequence != owner.Last + 1)
        {
            return NfsStatus.BadSeqId;
        }

        owner.Running = running;
        return NfsStatus.Ok;
    }

    private static void End(Compound compound, OwnerSequence owner, uint sequence, NfsStatus status, int resultsStart)
    {
        if (Advances(status))
        {
            var results = compound.Reply.Written[resultsStart..].ToArray();
            owner.Last = sequence;
            owner.Reply = new(
                compound.Call.Xid, compound.OperationNumber, status, results, compound.Target.Export, compound.File);
        }

        owner.Running!.SetResult(true);
        (owner.Running, owner.LastUsed) = (null, compound.State.Now);
    }

    private static bool Advances(NfsStatus status) => status is not (NfsStatus.StaleClientId or NfsStatus.StaleStateId
        or NfsStatus.BadStateId or NfsStatus.BadSeqId or NfsStatus.BadXdr or NfsStatus.Resource
        or NfsStatus.NoFileHandle or NfsStatus.Moved);
}

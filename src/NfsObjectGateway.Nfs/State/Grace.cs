using System.Net;

namespace NfsObjectGateway.Nfs.State;

/// <summary>The time after a start in which only old opens and locks are granted (RFC 8881, section 8.4.2).</summary>
internal sealed class Grace
{
    /// <summary>A client that is refused more often than this has its next requests held instead.</summary>
    private const int PromptRefusals = 3;

    private static readonly TimeSpan QuietTime = TimeSpan.FromSeconds(2);

    private readonly ServerState state;
    private readonly Dictionary<RecordKey, ClientRecord> expected;
    private readonly Dictionary<RecordKey, Client> returned = [];
    private readonly TaskCompletionSource ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TimeSpan period;
    private long start;
    private long lastReclaim;
    private bool isClosing;

    public Grace(ServerState state, Dictionary<RecordKey, ClientRecord> expected)
    {
        (this.state, this.expected) = (state, expected);
        start = lastReclaim = state.Now;

        // A client notices the restart within the lease that it had then, and needs time to connect again.
        var lease =
            expected.Values.Select(record => (double)record.LeaseSeconds).Append(state.Lease.TotalSeconds).Max();
        period = TimeSpan.FromSeconds(lease * 1.5);
        if (expected.Count > 0)
        {
            state.Log.GraceBegan(expected.Count, (int)period.TotalSeconds);
        }
    }

    public bool IsActive => !ended.Task.IsCompleted;

    /// <summary>The clients that had a live lease when the last server stopped.</summary>
    public IReadOnlyDictionary<RecordKey, ClientRecord> Expected => expected;

    public NfsStatus AdmitReclaim(Client client, bool ofDelegation)
    {
        if (!IsActive || isClosing || client is Nfs4Client { HasFinishedReclaim: true }
            || !expected.TryGetValue(client.Key, out var record))
        {
            return NfsStatus.NoGrace;
        }

        // The key is proof enough, as a client gets a recorded key only if it is the recorded machine.
        if (client.Record.Principal != record.Principal || (ofDelegation && record.LostDelegation))
        {
            return NfsStatus.ReclaimBad;
        }

        returned[client.Key] = client;
        (client as Nfs4Client)?.HadLostDelegation = record.LostDelegation;
        lastReclaim = state.Now;
        return NfsStatus.Ok;
    }

    /// <summary>Says whether a client may be given an open or a lock that it did not have before.</summary>
    public Attempt AdmitNew(Client client)
    {
        if (client is Nfs4Client { UsesSessions: true, HasFinishedReclaim: false })
        {
            return NfsStatus.Grace;
        }

        if (!IsActive)
        {
            return NfsStatus.Ok;
        }

        if (client is not Nfs4Client { UsesSessions: true } waiting)
        {
            return NfsStatus.Grace;
        }

        // Linux doubles its pause after each refusal, and would sleep on for seconds after the end.
        waiting.GraceRefusals++;
        return waiting.GraceRefusals > PromptRefusals
            ? new Attempt(NfsStatus.Grace, state.WithinAsync(ended.Task, state.Patience * 5))
            : NfsStatus.Grace;
    }

    /// <summary>Starts the period anew, unless it is over.</summary>
    public void Extend() => start = state.Now;

    public void FinishReclaim(Nfs4Client client)
    {
        client.IsOnRecord |= AdmitReclaim(client, ofDelegation: false) == NfsStatus.Ok;
        client.HasFinishedReclaim = true;
    }

    /// <summary>Ends the period if it is time to.</summary>
    /// <returns>True the one time that it does.</returns>
    public bool TryEnd()
    {
        var elapsed = state.Since(start);
        isClosing |= elapsed >= period * 3
            || (elapsed >= period && state.Since(lastReclaim) >= QuietTime)
            || expected.Keys.All(key => key.Kind == RecordKey.Sessions && HasReclaimed(key));
        if (!IsActive || !isClosing)
        {
            return false;
        }

        // Whoever missed this period must not reclaim in the next, as others may have had its locks in between.
        var erased = true;
        foreach (var key in expected.Keys.Where(key => !HasReclaimed(key)))
        {
            returned.GetValueOrDefault(key)?.IsOnRecord = false;
            erased &= Attempt.Once(state.Records.Set(key, null)).IsOk;
        }

        if (erased)
        {
            LogEnd();
            returned.Values.OfType<Nfs4Client>().ToList().ForEach(client => client.HadLostDelegation = false);
            expected.Clear();
            returned.Clear();
            ended.SetResult();
        }

        return erased;
    }

    private void LogEnd()
    {
        if (expected.Count == 0)
        {
            return;
        }

        state.Log.GraceEnded(expected.Keys.Count(HasReclaimed), expected.Count);
        foreach (var (key, record) in expected.Where(entry => !HasReclaimed(entry.Key)))
        {
            if (key.Kind == RecordKey.Nlm)
            {
                state.Log.MissedGrace(NlmHost.AddressIn(key));
            }
            else if (IPAddress.TryParse(record.Address, out var address))
            {
                state.Log.MissedGrace(address);
            }
        }
    }

    private bool HasReclaimed(RecordKey key) => returned.GetValueOrDefault(key) switch
    {
        null => false,
        Nfs4Client { UsesSessions: true } client => client.HasFinishedReclaim,
        var client => client.IsOnRecord,
    };
}

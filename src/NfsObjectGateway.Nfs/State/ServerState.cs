using System.Security.Cryptography;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Nfs.State;

/// <summary>The clients, opens, locks and delegations of all protocol versions.</summary>
/// <remarks>
/// The state lock guards every table here and all that they hold. It is taken only by <c>Run</c> and
/// <see cref="RunAsync"/>, and in tests each table asserts it.
///
/// Every lease renewal needs this lock, so nothing waits under it, not even for the volume's lock. A step that has
/// to wait returns an <see cref="Attempt"/> and runs again. What it needs from the volume is fetched before it, and
/// what it has to tell the volume goes through <see cref="Deferred"/>.
/// </remarks>
internal sealed class ServerState : IAsyncDisposable
{
    private static readonly TimeSpan SweepInterval = TimeSpan.FromMilliseconds(500);

    private readonly RankedLock gate = new(LockRank.ClientState);
    private readonly IFileSystem volume;
    private readonly NfsServerOptions options;
    private readonly Dictionary<FileId, FileState> files = [];
    private readonly CancellationTokenSource stopping = new();
    private readonly ITimer sweeper;
    private readonly Allowance items;
    private long lastSweep;

    public ServerState(IFileSystem volume, IRecords records, NfsServerOptions options)
    {
        (this.volume, this.options, Stopping) = (volume, options, stopping.Token);
        items = new(Limits.Items);
        Log = new(volume, options);
        var deferred = new DeferredCalls();
        var clientRecords = new ClientRecords(volume.IsReadOnly ? null : records, deferred, Stopping);
        Deferred = deferred;
        Records = clientRecords;
        Grace = new(this, clientRecords.Load());
        Clients = new(this);
        Hosts = new(this);
        Opens = new(this);
        Locks = new(this);
        Delegations = new(this, options.Delegations && !volume.IsReadOnly);
        lastSweep = Now;
        Sweep();
        sweeper = Time.CreateTimer(_ => Sweep(), null, SweepInterval, SweepInterval);
    }

    /// <summary>The first word of this run's client ids and stateids. It is never that of a special stateid.</summary>
    public uint Boot { get; } = (uint)RandomNumberGenerator.GetInt32(2, int.MaxValue);

    /// <summary>The one part that is used without the lock.</summary>
    public ChangeTracker Changes { get; } = new();

    public StateLog Log { get; }

    public DeferredCalls Deferred => Guarded(field);

    public ClientRecords Records => Guarded(field);

    public Grace Grace => Guarded(field);

    public ClientTable Clients => Guarded(field);

    public HostTable Hosts => Guarded(field);

    public OpenTable Opens => Guarded(field);

    public LockTable Locks => Guarded(field);

    public DelegationTable Delegations => Guarded(field);

    /// <inheritdoc cref="IFileSystem.IsServing"/>
    public bool IsServing => volume.IsServing;

    public CancellationToken Stopping { get; }

    public StateLimits Limits => options.StateLimits;

    public TimeSpan Lease => options.Lease;

    public TimeSpan Patience => options.Patience;

    public TimeProvider Time => options.Time;

    public long Now => Time.GetTimestamp();

    public static ulong RandomWord() => BitConverter.ToUInt64(RandomNumberGenerator.GetBytes(8));

    public TimeSpan Since(long timestamp) => Time.GetElapsedTime(timestamp);

    /// <summary>Runs a step under the lock.</summary>
    public TResult Run<TArgument, TResult>(TArgument argument, Func<TArgument, TResult> step)
    {
        using var held = gate.Enter();
        return step(argument);
    }

    /// <inheritdoc cref="Run{TArgument, TResult}"/>
    public TResult Run<TResult>(Func<TResult> step) => Run(step, static step => step());

    /// <inheritdoc cref="Run{TArgument, TResult}"/>
    public void Run(Action step)
    {
        using var held = gate.Enter();
        step();
    }

    /// <summary>Runs a step under the lock, and again after each thing that it has to wait for.</summary>
    public async ValueTask<NfsStatus> RunAsync(Func<Attempt> step)
    {
        while (true)
        {
            var attempt = Run(step);
            if (attempt.Wait is null || !await attempt.Wait)
            {
                return attempt.Status;
            }
        }
    }

    /// <summary>Says whether a task completes in time.</summary>
    public async Task<bool> WithinAsync(Task task, TimeSpan limit)
    {
        await task.WaitAsync(limit, Time, Stopping).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return task.IsCompleted;
    }

    public FileState? Find(FileId file) => Guarded(files).GetValueOrDefault(file);

    public FileState Track(FileId file) => Find(file) ?? (files[file] = new(file));

    /// <summary>Lets go of a file that is neither open nor delegated, and forgets one that has no state.</summary>
    public void Tidy(FileState file)
    {
        if (file is { IsHeld: true, Opens.Count: 0, Delegations.Count: 0 })
        {
            file.IsHeld = false;
            Deferred.Post(() => volume.Release(file.Id));
        }

        if (file.IsEmpty && Find(file.Id) == file)
        {
            files.Remove(file.Id);
        }
    }

    /// <summary>Whether a client that has this many of something may have one more.</summary>
    public bool HasRoom(Client client, int count, int limit) =>
        count < limit && (Guarded(items).HasRoom(client.Origin) || client.Items < Limits.Reserve);

    /// <summary>Whether others will soon need the room that a client's state takes.</summary>
    public bool IsShortOfRoom(Client client) => !Guarded(items).HasRoom(client.Origin, part: 0.875);

    public void Charge(Client client, int count)
    {
        client.Items += count;
        Guarded(items).Charge(client.Origin, count);
    }

    /// <summary>Gives a grant its stateid, with a sequence id of zero.</summary>
    public T Issue<T>(T grant)
        where T : Grant
    {
        uint tag;
        do
        {
            tag = (uint)RandomWord();
        }
        while (!grant.Client.Grants.TryAdd(tag, grant));

        grant.Id = new(0, Boot, grant.Client is Nfs4Client client ? (uint)client.Id : 0, tag);
        grant.Sequence?.Grants.Add(grant);
        Charge(grant.Client, 1);
        return grant;
    }

    /// <summary>Makes a grant's stateid unknown.</summary>
    public void Retire(Grant grant)
    {
        grant.Sequence?.Grants.Remove(grant);
        if (grant.Client.Grants.Remove(grant.Id.Tag))
        {
            Charge(grant.Client, -1);
        }
    }

    /// <summary>Waits until the client's record is durable, as it must be before the client gets any state.</summary>
    public Attempt PutOnRecord(Client client)
    {
        if (client.IsGone)
        {
            return NfsStatus.Expired;
        }

        // The volume may have another writer by now, so this one grants nothing.
        if (!IsServing)
        {
            return NfsStatus.Delay;
        }

        client.IsOnRecord = true;
        return Attempt.Once(Records.Set(client.Key, client.Record));
    }

    /// <summary>Takes away all that a client holds, and its record.</summary>
    public void Strip(Client client)
    {
        client.IsGone = true;
        Locks.ReleaseAll(client);
        foreach (var grant in client.Grants.Values.ToList())
        {
            if (grant is Delegation delegation)
            {
                Delegations.Return(delegation);
            }
            else if (grant is Open open)
            {
                Opens.Close(open);
                Retire(open);
            }
        }

        Charge(client, -client.Items);
        if (client.IsOnRecord)
        {
            _ = Records.Set(client.Key, null);
        }
    }

    /// <summary>Stops the sweep. Records stay, so that clients can reclaim from the next server.</summary>
    public async ValueTask DisposeAsync()
    {
        sweeper.Dispose();
        await stopping.CancelAsync();
        await Run(() =>
        {
            foreach (var client in Clients.All)
            {
                client.Callbacks?.Close();
            }

            return Deferred.Made;
        });
    }

    private T Guarded<T>(T part)
    {
        gate.AssertHeld();
        return part;
    }

    private void Sweep()
    {
        var hasGraceEnded = Run(() => !Stopping.IsCancellationRequested && SweepTables());
        if (hasGraceEnded)
        {
            volume.EndReclaim();
        }
    }

    /// <returns>True the one time that the grace period ends.</returns>
    private bool SweepTables()
    {
        if (!IsServing)
        {
            // No client can renew, reclaim or return anything now, so their time starts anew when they can.
            Clients.ExtendLeases(liveAt: lastSweep);
            Delegations.ExtendRecalls();
            Grace.Extend();
        }

        lastSweep = Now;
        Clients.Sweep();
        Hosts.Sweep();
        Delegations.Sweep();
        Locks.Sweep();
        Records.Sweep();
        return Grace.TryEnd();
    }
}

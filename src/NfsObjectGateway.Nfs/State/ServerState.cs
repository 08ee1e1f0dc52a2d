using System.Security.Cryptography;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.State;

/// <summary>The clients, opens, locks and delegations of all protocol versions.</summary>
/// <remarks>
/// One lock guards all of this folder. Members that do not take it themselves, which are all but the asynchronous
/// ones, expect the caller to hold it. Nothing waits under it: a step that has to wait returns an
/// <see cref="Attempt"/> and runs again.
/// </remarks>
internal sealed class ServerState : IDisposable
{
    private static readonly TimeSpan SweepInterval = TimeSpan.FromMilliseconds(500);

    private readonly NfsServerOptions options;
    private readonly Dictionary<FileId, FileState> files = [];
    private readonly CancellationTokenSource stopping = new();
    private readonly ITimer sweeper;
    private readonly Allowance items;

    public ServerState(IFileSystem volume, IRecords records, NfsServerOptions options)
    {
        (Volume, this.options, Stopping) = (volume, options, stopping.Token);
        items = new(Limits.Items);
        Records = new(volume.IsReadOnly ? null : records, Stopping);
        Grace = new(this);
        Clients = new(this);
        Hosts = new(this);
        Opens = new(this);
        Locks = new(this);
        Delegations = new(this, options.Delegations && !volume.IsReadOnly);
        Sweep();
        sweeper = Time.CreateTimer(_ => Sweep(), null, SweepInterval, SweepInterval);
    }

    public Lock Gate { get; } = new();

    /// <summary>The first word of this run's client ids and stateids. It is never that of a special stateid.</summary>
    public uint Boot { get; } = (uint)RandomNumberGenerator.GetInt32(2, int.MaxValue);

    public IFileSystem Volume { get; }

    public ClientRecords Records { get; }

    public Grace Grace { get; }

    public ClientTable Clients { get; }

    public HostTable Hosts { get; }

    public OpenTable Opens { get; }

    public LockTable Locks { get; }

    public DelegationTable Delegations { get; }

    public CancellationToken Stopping { get; }

    public StateLimits Limits => options.StateLimits;

    public TimeSpan Lease => options.Lease;

    public TimeSpan Patience => options.Patience;

    public TimeProvider Time => options.Time;

    public long Now => Time.GetTimestamp();

    public static ulong RandomWord() => BitConverter.ToUInt64(RandomNumberGenerator.GetBytes(8));

    public TimeSpan Since(long timestamp) => Time.GetElapsedTime(timestamp);

    /// <summary>Runs a step under the lock, and again after each thing that it has to wait for.</summary>
    public async ValueTask<NfsStatus> RunAsync(Func<Attempt> step)
    {
        while (true)
        {
            Attempt attempt;
            lock (Gate)
            {
                attempt = step();
            }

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

    public FileState? Find(FileId file) => files.GetValueOrDefault(file);

    public FileState Track(FileId file) => Find(file) ?? (files[file] = new(file));

    public void Tidy(FileState file)
    {
        if (file.IsEmpty && Find(file.Id) == file)
        {
            files.Remove(file.Id);
        }
    }

    /// <summary>Whether a client that has this many of something may have one more.</summary>
    public bool HasRoom(Client client, int count, int limit) =>
        count < limit && (items.HasRoom(client.Origin) || client.Items < Limits.Reserve);

    /// <summary>Whether others will soon need the room that a client's state takes.</summary>
    public bool IsCrowded(Client client) => !items.HasRoom(client.Origin, part: 0.875);

    public void Charge(Client client, int count)
    {
        client.Items += count;
        items.Charge(client.Origin, count);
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

        // A volume that is busy may have another writer by now, so it grants nothing.
        if (Volume.GetAttributes(Volume.Root, out _) == FileStatus.Busy)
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
    public void Dispose()
    {
        sweeper.Dispose();
        stopping.Cancel();
        lock (Gate)
        {
            foreach (var client in Clients.All)
            {
                client.Callbacks?.Close();
            }
        }
    }

    private void Sweep()
    {
        lock (Gate)
        {
            if (Stopping.IsCancellationRequested)
            {
                return;
            }

            Clients.Sweep();
            Hosts.Sweep();
            Delegations.Sweep();
            Locks.Sweep();
            Records.Sweep();
            if (!Grace.TryEnd())
            {
                return;
            }
        }

        Volume.EndReclaim();
    }
}

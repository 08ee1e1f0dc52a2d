using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.State;

/// <summary>Names a client across restarts of the server. The kinds are part of the stored format.</summary>
internal readonly record struct RecordKey(string Kind, string Name)
{
    public const string Minor0 = "nfs40";
    public const string Sessions = "nfs41";
    public const string Nlm = "nlm";
}

/// <summary>What the next server must know of a client that may reclaim.</summary>
/// <param name="LostDelegation">It may believe in a delegation that was revoked, so it can reclaim none.</param>
/// <param name="Address">An NFSv4 client's own address, or the one at which an NLM host knows this server.</param>
internal readonly record struct ClientRecord(
    uint LeaseSeconds, string Address, Principal Principal = default, ulong Verifier = 0, bool LostDelegation = false)
{
    private const uint Version = 1;

    /// <summary>Release 0.1 neither writes nor reads this, nor the principal's name that may follow it.</summary>
    public Protection Protection { get; init; }

    public static ClientRecord? Decode(byte[] value)
    {
        var reader = new XdrReader(value);
        try
        {
            if (reader.ReadUInt32() != Version)
            {
                return null;
            }

            var record = new ClientRecord(
                reader.ReadUInt32(),
                reader.ReadString(),
                new((AuthFlavor)reader.ReadUInt32(), reader.ReadUInt32()),
                reader.ReadUInt64(),
                reader.ReadBool());
            return record with
            {
                Protection = reader.Rest.IsEmpty ? Protection.None : (Protection)reader.ReadUInt32(),
                Principal = record.Principal with { Name = reader.Rest.IsEmpty ? null : reader.ReadString() },
            };
        }
        catch (XdrException)
        {
            return null;
        }
    }

    /// <inheritdoc cref="Nfs4Client.IsSameMachine"/>
    public bool IsSameMachine(ulong verifier, RpcPeer peer) =>
        peer.Has(Protection) && (verifier == Verifier || $"{peer.Address}" == Address);

    public byte[] Encode()
    {
        var writer = new XdrWriter();
        writer.WriteUInt32(Version);
        writer.WriteUInt32(LeaseSeconds);
        writer.WriteString(Address);
        writer.WriteUInt32((uint)Principal.Flavor);
        writer.WriteUInt32(Principal.Uid);
        writer.WriteUInt64(Verifier);
        writer.WriteBool(LostDelegation);
        writer.WriteUInt32((uint)Protection);
        if (Principal.Name is { } name)
        {
            writer.WriteString(name);
        }

        return writer.Written.ToArray();
    }
}

/// <summary>Keeps the volume's client records as they should be, and writes only what differs.</summary>
/// <param name="store">Null on a read-only gateway, whose clients are not the writer's and cannot reclaim.</param>
internal sealed class ClientRecords(IRecords? store, DeferredCalls deferred, CancellationToken stopping)
{
    private static readonly Task<bool> Stored = Task.FromResult(true);

    private readonly Dictionary<RecordKey, (ClientRecord? Value, Task<bool> Write)> latest = [];

    /// <summary>Reads what the last server left. A record that cannot be read gives no right to reclaim.</summary>
    public Dictionary<RecordKey, ClientRecord> Load()
    {
        var found = new Dictionary<RecordKey, ClientRecord>();
        foreach (var kind in (string[])[RecordKey.Minor0, RecordKey.Sessions, RecordKey.Nlm])
        {
            foreach (var (name, value) in store?.List(kind) ?? [])
            {
                if (ClientRecord.Decode(value) is { } record)
                {
                    var key = new RecordKey(kind, Opaque.Text(name));
                    (found[key], latest[key]) = (record, (record, Stored));
                }
            }
        }

        return found;
    }

    /// <summary>Sets or erases a record. The task says whether that became durable.</summary>
    public Task<bool> Set(RecordKey key, ClientRecord? value)
    {
        var known = latest.TryGetValue(key, out var last);
        if (store is null || (!known && value is null))
        {
            return Stored;
        }

        if (!known || last.Value != value || last.Write is { IsCompleted: true, Result: false })
        {
            latest[key] = last = (value, deferred.PostAsync(() => WriteAsync(store, key, value)));
        }

        return last.Write;
    }

    /// <summary>Tries again the erasures that failed, and forgets those that are done.</summary>
    public void Sweep()
    {
        foreach (var key in latest.Where(entry => entry.Value.Value is null).Select(entry => entry.Key).ToList())
        {
            if (Attempt.Once(Set(key, null)).IsOk)
            {
                latest.Remove(key);
            }
        }
    }

    private async Task<bool> WriteAsync(IRecords records, RecordKey key, ClientRecord? value)
    {
        try
        {
            return await records.SetAsync(key.Kind, Opaque.Bytes(key.Name), value?.Encode(), stopping);
        }
        catch (OperationCanceledException)
        {
            return false;
        }
    }
}

using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.State;

/// <summary>An NFSv4.1 session (RFC 8881, section 2.10).</summary>
internal sealed class Session(Guid id, Nfs4Client client, ChannelLimits limits, Protection ofCreator)
{
    public Guid Id { get; } = id;

    public Nfs4Client Client { get; } = client;

    public ChannelLimits Limits { get; } = limits;

    public Slot[] Slots { get; } = [.. Enumerable.Range(0, limits.Slots).Select(_ => new Slot())];

    public int BusySlots { get; set; }

    /// <summary>Whether its calls are taking the last of its slots. This needs no lock.</summary>
    public bool IsShortOfSlots => BusySlots > SlotsForWaiting(Limits);

    /// <summary>Bounds the changes that run at once, as one that has begun cannot give up its slot.</summary>
    public SemaphoreSlim ChangeTurns { get; } = new(Math.Max(SlotsForWaiting(limits), 1));

    /// <summary>Bounds those that wait for the store in every mode, so that turns are left for others.</summary>
    public SemaphoreSlim StableTurns { get; } = new(Math.Max(limits.Slots / 2, 1));

    public uint CallbackProgram { get; set; }

    /// <summary>Null if the client offered no flavor that the server has.</summary>
    public Credential? CallbackCredential { get; set; }

    /// <summary>The connection that was last bound to the back channel.</summary>
    public IRpcConnection? BackConnection { get; set; }

    /// <summary>The sequence id of the last callback, and how many before it may never have arrived.</summary>
    public (uint Last, int Unanswered) BackSequence { get; set; }

    public bool CanCallBack =>
        BackConnection is { IsClosed: false } back && Trusts(back.Peer) && CallbackCredential is not null;

    /// <summary>
    /// A connection needs all that the client's exports require, but no more than the one that made the session had.
    /// So a machine's second mount, of an export that requires more, does not shut out its first.
    /// </summary>
    public bool Trusts(RpcPeer peer) => peer.Has(Client.Protection & ofCreator);

    /// <summary>How many slots may wait for a silent store. The rest are for calls that do not need it.</summary>
    private static int SlotsForWaiting(ChannelLimits limits) => limits.Slots * 3 / 4;
}

/// <summary>The <c>channel_attrs4</c> that matter on TCP. Sizes are of whole RPC messages.</summary>
internal readonly record struct ChannelLimits(int Request, int Reply, int CachedReply, int Operations, int Slots);

/// <summary>One request of a session at a time, and the reply to the last.</summary>
internal sealed class Slot
{
    private byte[] room = [];
    private int length;

    public uint Sequence { get; set; }

    public bool IsUsed { get; set; }

    public bool IsBusy { get; set; }

    /// <summary>Tells a retry from another request that has the same sequence id.</summary>
    public ulong Fingerprint { get; set; }

    /// <summary>Empty if the reply was too long to keep.</summary>
    public ReadOnlySpan<byte> Results => room.AsSpan(0, length);

    public void Keep(ReadOnlySpan<byte> results)
    {
        if (room.Length < results.Length)
        {
            room = new byte[results.Length];
        }

        results.CopyTo(room);
        length = results.Length;
    }
}

using System.Net;
using System.Threading.Channels;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>An NFSv4 client of any minor version. It keeps count of slots and owners, and repeats nothing.</summary>
internal sealed class Nfs4TestClient : IDisposable
{
    public const int Slots = 16;

    private const uint WantsNoDelegation = 0x400;
    private const uint MustConfirm = 0x2;

    private readonly Channel<(int Slot, uint Sequence)> freeSlots = Channel.CreateUnbounded<(int, uint)>();
    private readonly Dictionary<string, uint> owners = [];
    private readonly Dictionary<(string Owner, Handle File), StateId4> lockIds = [];
    private RpcListener? listener;

    private Nfs4TestClient(Nfs4Connection raw, CallbackRecorder callbacks) => (Raw, Callbacks) = (raw, callbacks);

    /// <summary>The connection, for calls without SEQUENCE. It can be replaced, or given another credential.</summary>
    public Nfs4Connection Raw { get; set; }

    public CallbackRecorder Callbacks { get; }

    public ulong Id { get; private set; }

    public Fixed Session { get; private set; } = new([]);

    /// <summary>The server owner and scope that EXCHANGE_ID gave.</summary>
    public string Server { get; private set; } = "";

    private bool UsesSessions => Raw.MinorVersion > 0;

    /// <param name="reclaims">Leaves RECLAIM_COMPLETE to the test.</param>
    /// <param name="takesCallbacks">Without them, a client gets no delegation.</param>
    public static async Task<Nfs4TestClient> ConnectAsync(
        IPEndPoint server,
        uint minorVersion,
        string name,
        bool reclaims = false,
        bool takesCallbacks = false,
        ulong incarnation = 1,
        IPAddress? from = null,
        bool isPrivileged = false,
        GssSession? kerberos = null)
    {
        var callbacks = new CallbackRecorder();
        var raw = isPrivileged
            ? await Nfs4Connection.ConnectPrivilegedAsync(server, minorVersion, from!)
            : await Nfs4Connection.ConnectAsync(server, minorVersion, from, callbacks);
        var client = new Nfs4TestClient(raw with { Kerberos = kerberos }, callbacks);
        await (minorVersion == 0
            ? client.SetClientIdAsync(name, incarnation, takesCallbacks)
            : client.ExchangeIdAsync(name, incarnation, takesCallbacks));
        if (!reclaims)
        {
            await client.FinishReclaimAsync();
        }

        return client;
    }

    /// <summary>A CREATE_SESSION whose result is the session id.</summary>
    public Op CreateSession(uint sequence, bool backChannel = false, int replyBytes = 2 << 20)
    {
        object[] channel = [0, 2 << 20, replyBytes, 4096, 16, Slots, 0];
        object[] callbacks = [Callbacks.Id.Number, 1, AuthFlavor.None];
        return new(Code.CreateSession, Id, sequence, backChannel ? 2 : 0, channel, channel, callbacks)
        {
            Read = r => (new Fixed(r.ReadFixed(16).ToArray()), r.ReadFixed(16 * 4)).Item1,
        };
    }

    public async Task FinishReclaimAsync() => (await SendAsync(UsesSessions ? [Ops.ReclaimComplete] : [])).Succeeded();

    /// <summary>Sends operations, after a SEQUENCE where the version has one.</summary>
    public async Task<Reply4> SendAsync(params Op[] ops)
    {
        if (!UsesSessions)
        {
            return await Raw.SendAsync(ops);
        }

        var (slot, sequence) = await freeSlots.Reader.ReadAsync();
        var reply = await Raw.SendAsync([Ops.Sequence(Session, sequence, slot), .. ops]);
        freeSlots.Writer.TryWrite((slot, reply.Results[0] is null ? sequence : sequence + 1));
        return reply;
    }

    public Task<Reply4> OnAsync(Handle file, params Op[] ops) => SendAsync([Ops.PutFh(file), .. ops]);

    public Task<Reply4> RenewAsync() => SendAsync(UsesSessions ? [] : [new(Code.Renew, Id)]);

    /// <summary>The next sequence id of an NFSv4.0 owner.</summary>
    public uint NextSequence(string owner) => owners[owner] = owners.GetValueOrDefault(owner) + 1;

    /// <param name="claim">An <c>open_claim4</c>.</param>
    public Op Open(OpenHow how, params object[] claim)
    {
        var access = (uint)how.Access | (UsesSessions && !how.WantsDelegation ? WantsNoDelegation : 0);
        var creation = WireValues.Optional(how.Creation);
        var sequence = NextSequence(how.Owner);
        return new(Code.Open, sequence, access, how.Deny, Id, how.Owner, creation, claim) { Read = OpenResults.Read };
    }

    /// <summary>Opens a name in the root. The last result of a success is an <see cref="Opened"/>.</summary>
    public Task<Reply4> TryOpenAsync(string name, OpenHow? how = null) =>
        OpenAsync(Ops.PutRootFh, how ?? new(), OpenClaim.Name, name);

    public async Task<Opened> OpenAsync(string name, OpenHow? how = null) =>
        (await TryOpenAsync(name, how)).Get<Opened>();

    /// <param name="delegation">The <see cref="DelegationKind"/> that the client had.</param>
    public Task<Reply4> ReclaimAsync(Handle file, int delegation = DelegationKind.None) =>
        OpenAsync(Ops.PutFh(file), new(), OpenClaim.Previous, delegation);

    public Task<Reply4> CloseAsync(Opened file) => OnAsync(file.Handle, Ops.Close(NextSequence(file.Owner), file.Id));

    /// <param name="type">A <see cref="LockType"/>.</param>
    public async Task<Reply4> LockAsync(
        Opened file,
        ulong offset,
        ulong length,
        int type = LockType.Exclusive,
        string owner = "locker",
        bool reclaims = false)
    {
        object[] locker = lockIds.TryGetValue((owner, file.Handle), out var id)
            ? [false, id.Words, NextSequence(owner)]
            : [true, NextSequence(file.Owner), file.Id.Words, NextSequence(owner), Id, owner];
        return await ChangeLocksAsync(file, owner, new(Code.Lock, type, reclaims, offset, length, locker));
    }

    public Task<Reply4> UnlockAsync(Opened file, ulong offset, ulong length, string owner = "locker")
    {
        var id = lockIds[(owner, file.Handle)];
        var unlock = new Op(Code.LockU, LockType.Exclusive, NextSequence(owner), id.Words, offset, length);
        return ChangeLocksAsync(file, owner, unlock);
    }

    /// <returns>The offset, length and type of a lock that stands in the way of a write lock, if any does.</returns>
    public async Task<(ulong Offset, ulong Length, uint Type)?> ConflictAsync(Handle file, ulong offset, ulong length)
    {
        var reply = await OnAsync(file, new Op(Code.LockT, LockType.Exclusive, offset, length, Id, "tester"));
        var denial = new XdrReader((reply.Status == NfsStatus.Denied ? reply : reply.Succeeded()).Rest);
        return denial.Rest.IsEmpty ? null : (denial.ReadUInt64(), denial.ReadUInt64(), denial.ReadUInt32());
    }

    public void Dispose()
    {
        Raw.Dispose();
        listener?.Close();
    }

    private async Task<Reply4> ChangeLocksAsync(Opened file, string owner, Op change)
    {
        var reply = await OnAsync(file.Handle, change with { Read = StateId4.Read });
        if (reply.Status == NfsStatus.Ok)
        {
            lockIds[(owner, file.Handle)] = reply.Get<StateId4>();
        }

        return reply;
    }

    private async Task<Reply4> OpenAsync(Op put, OpenHow how, params object[] claim)
    {
        var reply = await SendAsync(put, Open(how, claim), Ops.GetFh);
        if (reply.Status != NfsStatus.Ok)
        {
            return reply;
        }

        var (results, file) = (reply.Get<OpenResults>(), reply.Get<Handle>());
        if ((results.Flags & MustConfirm) != 0)
        {
            var confirm = new Op(Code.OpenConfirm, results.Id.Words, NextSequence(how.Owner)) { Read = StateId4.Read };
            results = results with { Id = (await OnAsync(file, confirm)).Get<StateId4>() };
        }

        return reply with { Results = [new Opened(file, how.Owner, results)] };
    }

    private async Task SetClientIdAsync(string name, ulong incarnation, bool takesCallbacks)
    {
        var address = "0.0.0.0.0.0";
        if (takesCallbacks)
        {
            listener = new(new(Raw.Connection.Peer.Local.Address, 0), new());
            listener.Start(new([Callbacks], NullLogger.Instance));
            address = UniversalAddress.Format(listener.Address.Address, listener.Address.Port);
        }

        var propose = new Op(Code.SetClientId, incarnation, name, Callbacks.Id.Number, "tcp", address, 1)
        {
            Read = r => (r.ReadUInt64(), r.ReadUInt64()),
        };
        (Id, var verifier) = (await Raw.SendAsync(propose)).Get<(ulong, ulong)>();
        (await Raw.SendAsync(new Op(Code.SetClientIdConfirm, Id, verifier))).Succeeded();
    }

    private async Task ExchangeIdAsync(string name, ulong incarnation, bool takesCallbacks)
    {
        var exchange = new Op(Code.ExchangeId, incarnation, name, 0, 0, 0) { Read = r => ReadExchange(r) };
        var sequence = (await Raw.SendAsync(exchange)).Get<uint>();
        Session = (await Raw.SendAsync(CreateSession(sequence, takesCallbacks))).Get<Fixed>();

        // The last slot is left for tests that number their own calls.
        for (var slot = 0; slot < Slots - 1; slot++)
        {
            freeSlots.Writer.TryWrite((slot, 1));
        }
    }

    private uint ReadExchange(XdrReader results)
    {
        (Id, var sequence) = (results.ReadUInt64(), results.ReadUInt32());
        results.SkipWords(4);
        Server = $"{results.ReadString()} {results.ReadString()}";
        results.ReadLength(0);
        return sequence;
    }
}

using System.Net;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Testing.Engine;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;
using Xunit;

namespace NfsObjectGateway.Testing.Fuzzing;

/// <summary>RPCSEC_GSS on a real server, with a real context.</summary>
/// <remarks>No fuzzer can sign, so an input's first byte says how much of its call is made for it.</remarks>
internal sealed class KerberosCalls : FuzzTarget
{
    private const int Services = 3;

    /// <summary>Stands for the handle of the context.</summary>
    private static readonly byte[] Placeholder = [.. Enumerable.Repeat((byte)'H', 16)];

    private Scene? scene;

    private enum Form
    {
        /// <summary>The input is all from the credential on.</summary>
        Unsigned,

        /// <summary>It is the body, after a signed header.</summary>
        Body,

        /// <summary>It is the arguments, in a protected body.</summary>
        Arguments,
    }

    public override async Task<IReadOnlyList<byte[]>> SeedsAsync()
    {
        scene ??= await Scene.StartAsync();
        using var initiator = new GssInitiator(scene.Ticket);
        var init = GssSession.Credential(GssProcedure.Init, 0, GssService.None, []);
        var data = GssSession.Credential(GssProcedure.Data, 1, GssService.Integrity, Placeholder);
        object[] compound = ["", 0, 1, Code.PutRootFh];
        return
        [
            Input(Form.Unsigned, GssService.None, init, AuthFlavor.None, "", initiator.Token),
            Input(Form.Unsigned, GssService.None, data, AuthFlavor.Gss, new byte[28]),
            Input(Form.Body, GssService.Integrity, WireValues.Encode(1, compound), new byte[28]),
            Input(Form.Body, GssService.Privacy, new byte[80]),
            .. Enum.GetValues<GssService>().Select(service => Input(Form.Arguments, service, compound)),
        ];
    }

    /// <returns>Whether the call was run, or was refused only for its signature.</returns>
    public override async Task<bool> RunAsync(byte[] input)
    {
        scene ??= await Scene.StartAsync();
        if (input is not [var choice, .. var rest])
        {
            return false;
        }

        var (form, session) = ((Form)(choice / Services), scene.Session);
        session.Service = GssService.None + (uint)(choice % Services);
        var reply = await session.ExchangeAsync(Complete(form, rest, session));

        Assert.NotNull(reply);
        Assert.DoesNotContain(scene.Volume.Log.Lines, line => line.Contains("of RPC program"));
        return Outcome(reply) is AcceptStatus.Success or AuthStatus.GssCredentialProblem || form == Form.Body;
    }

    public override async ValueTask DisposeAsync()
    {
        await (scene?.DisposeAsync() ?? default);
        await base.DisposeAsync();
    }

    private static byte[] Input(Form form, GssService service, params object[] values) =>
        [(byte)(((int)form * Services) + (service - GssService.None)), .. WireValues.Encode(values)];

    private static byte[] Complete(Form form, byte[] rest, GssSession session)
    {
        const uint Compound = 1;
        if (form != Form.Unsigned)
        {
            return form == Form.Body
                ? [.. session.EncodeHeader(Nfs4Connection.Nfs, Compound), .. rest]
                : session.Encode(Nfs4Connection.Nfs, Compound, new Fixed(rest));
        }

        if (rest.AsSpan().IndexOf(Placeholder) is var at and >= 0)
        {
            session.Handle.CopyTo(rest, at);
        }

        return [.. WireValues.Encode(1, 0, RpcDispatcher.RpcVersion, RpcProgram.Nfs, 4, 0), .. rest];
    }

    private static Enum Outcome(byte[] message)
    {
        var reply = new Rpc.Xdr.XdrReader(message);
        reply.SkipWords(2);
        var isDenied = reply.ReadBool();
        reply.SkipWords(1);
        if (isDenied)
        {
            return (AuthStatus)reply.ReadUInt32();
        }

        reply.ReadOpaque();
        return (AcceptStatus)reply.ReadUInt32();
    }

    private sealed record Scene(Kdc Kdc, TestVolume Volume, NfsServer Server, string Ticket, GssSession Session)
        : IAsyncDisposable
    {
        public static async Task<Scene> StartAsync()
        {
            var (kdc, volume) = (await Kdc.StartAsync(), await TestVolume.StartAsync());
            var server = new NfsServer(new()
            {
                Listen = new(IPAddress.Loopback, 0),
                Keytab = new(kdc.ServerKeytab),
                Exports = [.. ExportRule.Loopback.Select(rule => rule with { Security = SecurityList.All })],
                Logger = volume.Log,
            });
            await server.StartAsync(volume.Files, volume.Volume.Records, default);
            var ticket = await kdc.TicketAsync("alice");
            return new(kdc, volume, server, ticket, await GssSession.StartAsync(server.Address, ticket));
        }

        public async ValueTask DisposeAsync()
        {
            Session.Dispose();
            await Server.DisposeAsync();
            await Volume.DisposeAsync();
            await Kdc.DisposeAsync();
        }
    }
}

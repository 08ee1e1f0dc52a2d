using System.Collections.Concurrent;
using System.Net;
using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.RawSocket;
using static NfsObjectGateway.Testing.Wire.WireValues;

namespace NfsObjectGateway.Nfs.Tests.Rpc;

public sealed class TransportTests : ServerTests
{
    // The reply_stat, reject_stat, auth_stat and accept_stat of RFC 5531.
    private const int Denied = 1;
    private const int RpcMismatch = 0;
    private const int AuthError = 1;
    private const int BadCredential = 1;
    private const int ProgramUnavailable = 1;
    private const int ProgramMismatch = 2;
    private const int ProcedureUnavailable = 3;
    private const int GarbageArguments = 4;

    private static readonly byte[] NullReply = Encode(1, 1, 0, 0, 0, 0);

    /// <summary>
    /// The words of a call after its xid and direction, and those of its reply (RFC 5531, section 9).
    /// </summary>
    public static TheoryData<int[], int[]> Refusals => new()
    {
        { Header(rpcVersion: 3), [Denied, RpcMismatch, 2, 2] },
        { Header(program: RpcProgram.Quota), Accepted(ProgramUnavailable) },
        { Header(version: 2), [.. Accepted(ProgramMismatch), 3, 4] },
        { Header(procedure: Proc3.Commit + 1), Accepted(ProcedureUnavailable) },
        { [.. Header(procedure: Proc3.GetAttr), int.MaxValue], Accepted(GarbageArguments) },
        { Header(flavor: Flavor.Gss), [Denied, AuthError, BadCredential] },
        { Header(flavor: Flavor.Tls), [Denied, AuthError, BadCredential] },

        // An AUTH_SYS credential that ends after its first word.
        { [.. Header(flavor: Flavor.Sys, credential: [0]), 0, 0, 0, 0], [Denied, AuthError, BadCredential] },
    };

    [Theory]
    [MemberData(nameof(Refusals))]
    public async Task A_call_that_cannot_run_gets_the_rpc_error_and_the_connection_goes_on(int[] call, int[] reply)
    {
        var socket = Own(new RawSocket(Server.Address));

        var got = await socket.ExchangeAsync(Encode([1, 0, .. call.Cast<object>()]));

        Assert.Equal(Encode([1, 1, .. reply.Cast<object>()]), got);
        Assert.Equal(NullReply, await socket.ExchangeAsync(Call(Proc3.Null)));
    }

    [Fact]
    public async Task A_call_may_come_in_any_fragments_and_a_byte_at_a_time()
    {
        var socket = Own(new RawSocket(Server.Address));
        var call = Call(Proc3.GetAttr, Root);
        var whole = await socket.ExchangeAsync(call);

        byte[] pieces = [.. call.Chunk(7).SelectMany(part => Fragment(part, isLast: false)), .. Fragment([])];
        foreach (var piece in pieces)
        {
            await socket.SendAsync([piece]);
        }

        Assert.Equal(whole, await socket.ReceiveAsync());
    }

    [Fact]
    public async Task A_large_write_may_come_in_fragments()
    {
        var (file, data) = (await FileAsync(), Noise(1 << 20));
        var socket = Own(new RawSocket(Server.Address));

        var parts = Call(Proc3.Write, file, 0UL, data.Length, 0, data).Chunk(9_001);
        await socket.SendAsync([.. parts.SelectMany(part => Fragment(part, isLast: false)), .. Fragment([])]);

        Assert.NotNull(await socket.ReceiveAsync());
        Assert.Equal(data, await V3.ReadFileAsync(file));
    }

    [Theory]
    [InlineData("GET / HTTP/1.1\r\n\r\n")]
    [InlineData("\u0080\0\0\u0001x")]
    public async Task What_is_not_rpc_closes_only_its_own_connection(string bytes)
    {
        var socket = Own(new RawSocket(Server.Address));

        await socket.SendAsync(System.Text.Encoding.Latin1.GetBytes(bytes));

        Assert.Null(await socket.ReceiveAsync());
        Assert.Equal(NfsStatus.Ok, (await V3.GetAttrAsync(Root)).Status);
    }

    [Fact]
    public async Task The_ipv6_wildcard_serves_both_families()
    {
        Assert.SkipUnless(System.Net.Sockets.Socket.OSSupportsIPv6, "Needs IPv6.");
        await using var server = new NfsServer(Options with { Listen = new(IPAddress.IPv6Any, 0) });
        await server.StartAsync(Volume.Files, Volume.Volume.Records, Cancellation);

        foreach (var address in new[] { IPAddress.Loopback, IPAddress.IPv6Loopback })
        {
            var client = Own(await Nfs3Client.ConnectAsync(new(address, server.Address.Port)));
            Assert.Equal(Root, (await client.MountAsync()).Value);
            Assert.Contains(server.Status().Clients, listed => listed.Address.Equals(address));
        }
    }

    [Fact]
    public async Task A_client_that_asks_for_tls_goes_on_inside_it()
    {
        using var key = ECDsa.Create();
        using var certificate = new CertificateRequest("CN=gateway", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
        await ReconfigureAsync(options => options with { StartTls = Secure });
        var socket = Own(new RawSocket(Server.Address));

        Assert.Equal(Encode(1, 1, 0, 0, "STARTTLS", 0), await socket.ExchangeAsync(TlsProbe));
        await using var secure = new SslStream(socket.Stream, false, (_, shown, _, _) => certificate.Equals(shown));
        await secure.AuthenticateAsClientAsync(new() { TargetHost = "gateway" }, Cancellation);
        socket.Stream = secure;

        Assert.Equal(NullReply, await socket.ExchangeAsync(Call(Proc3.Null)));

        Stream Secure(Stream plain)
        {
            var stream = new SslStream(plain);
            stream.AuthenticateAsServer(certificate);
            return stream;
        }
    }

    [Fact]
    public async Task The_observer_hears_of_each_call_and_operation()
    {
        var observer = new Observer();
        await ReconfigureAsync(options => options with { Observer = observer });
        var file = await FileAsync();
        var client = await ConnectAsync(2);
        observer.Samples.Clear();

        await V3.WriteAsync(file, 0, Noise(3), Stability.FileSync);
        await client.OnAsync(file, Ops.Read(StateId4.Anonymous, 0, 99), Ops.Lookup("x"));

        Assert.Equal(
            ["3 WRITE Ok 0 3", "4.2 SEQUENCE Ok 0 0", "4.2 PUTFH Ok 0 0", "4.2 READ Ok 7 0", "4.2 LOOKUP NotDir 0 0"],
            observer.Samples.Select(
                s => $"{s.Kind.Version} {s.Kind.Operation} {s.Status} {s.BytesRead} {s.BytesWritten}"));
        Assert.Subset(NfsServer.CallKinds.ToHashSet(), observer.Samples.Select(sample => sample.Kind).ToHashSet());
    }

    private static int[] Header(
        int rpcVersion = 2,
        int program = RpcProgram.Nfs,
        int version = 3,
        uint procedure = Proc3.Null,
        int flavor = Flavor.None,
        int[]? credential = null)
    {
        credential ??= [];
        return [rpcVersion, program, version, (int)procedure, flavor, 4 * credential.Length, .. credential, 0, 0];
    }

    /// <summary>MSG_ACCEPTED, an empty verifier and a status.</summary>
    private static int[] Accepted(int status) => [0, Flavor.None, 0, status];

    private sealed class Observer : ICallObserver
    {
        public ConcurrentQueue<CallSample> Samples { get; } = new();

        public void Completed(in CallSample sample) => Samples.Enqueue(sample);

        public void Served(in LoadSample sample)
        {
        }

        public bool Traces(IPAddress client, bool isFailure) => false;

        public void Trace(TracedCall call) => Assert.Fail("Nothing is worked out for a trace that nobody wants.");
    }
}

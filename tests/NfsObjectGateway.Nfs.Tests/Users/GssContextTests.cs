using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>RPCSEC_GSS itself (RFC 2203).</summary>
public sealed class GssContextTests : KerberosServerTests
{
    [Fact]
    public async Task Each_flavor_carries_whole_transfers_and_only_privacy_hides_them()
    {
        var data = Noise((1 << 20) + 3);
        foreach (var service in Enum.GetValues<GssService>())
        {
            var session = await SignInAsync("alice", service);
            var file = await As(session).WriteFileAsync(Root, $"{service}", data);

            Assert.Equal(data, await As(session).ReadFileAsync(file));
            var reply = await session.ExchangeAsync(session.Encode(Nfs3Client.Nfs, Proc3.Read, file, 0UL, 99));
            Assert.Equal(service != GssService.Privacy, reply.AsSpan().IndexOf(data.AsSpan(0, 99)) >= 0);
        }
    }

    [Fact]
    public async Task A_call_that_was_changed_on_its_way_does_not_run()
    {
        const int LastByteOfProcedure = 23;
        foreach (var service in new[] { GssService.Integrity, GssService.Privacy })
        {
            var session = await SignInAsync("root", service);
            Task<Enum?> DamageAsync(Index at)
            {
                var call = session.Encode(Nfs3Client.Nfs, Proc3.MkDir, Root, "made", new Fixed(new byte[24]));
                call[at] ^= 1;
                return RefusalAsync(session.SendAsync(call));
            }

            Assert.Equal(AuthStatus.GssCredentialProblem, await DamageAsync(LastByteOfProcedure));
            Assert.Equal(AcceptStatus.GarbageArguments, await DamageAsync(^64));

            // The body of another call, behind a good header.
            var other = session.Encode(Nfs3Client.Nfs, Proc3.MkDir, Root, "made", new Fixed(new byte[24]));
            var header = session.EncodeHeader(Nfs3Client.Nfs, Proc3.MkDir);
            var spliced = session.SendAsync([.. header, .. other[header.Length..]]);
            Assert.Equal(AcceptStatus.GarbageArguments, await RefusalAsync(spliced));
        }

        Assert.Equal(NfsStatus.NoEnt, (await V3.LookupAsync(Root, "made")).Status);
    }

    [Fact]
    public async Task Calls_may_come_out_of_order_within_the_window_but_none_runs_twice()
    {
        var session = await SignInAsync("alice");
        async Task<bool> IsAnsweredAsync(uint number)
        {
            session.Reconnect(Server.Address);
            session.Sequence = number - 1;
            return await session.ExchangeAsync(session.Encode(Nfs3Client.Nfs, Proc3.GetAttr, Root)) is not null;
        }

        const uint High = 5000;
        const uint Lowest = High - SequenceWindow.Size + 1;
        (uint Number, bool IsAnswered)[] calls =
        [
            (High, true), (Lowest, true), (Lowest, false), (Lowest - 1, false), (High, false), (High - 1, true),
            (High + 1, true), (High + SequenceWindow.Size, true), (High + 1, false), (High + 2, true),
        ];
        foreach (var (number, isAnswered) in calls)
        {
            Assert.Equal((number, isAnswered), (number, await IsAnsweredAsync(number)));
        }

        session.Sequence = GssCredential.SequenceLimit - 1;
        Assert.Equal(AuthStatus.GssContextProblem, await RefusalAsync(session));
    }

    [Fact]
    public async Task A_context_ends_with_its_ticket_when_it_is_destroyed_and_at_a_restart()
    {
        var (expiring, destroyed) = (await SignInAsync("alice"), await SignInAsync("alice"));
        await destroyed.SendAsync(destroyed.EncodeHeader(Nfs3Client.Nfs, Proc3.Null, GssProcedure.Destroy));
        Assert.Equal(AuthStatus.GssCredentialProblem, await RefusalAsync(destroyed));

        await PassAsync(TimeSpan.FromMinutes(50));
        Assert.Null(await RefusalAsync(expiring));
        await PassAsync(TimeSpan.FromMinutes(20));
        Assert.Equal(AuthStatus.GssContextProblem, await RefusalAsync(expiring));

        var before = await SignInAsync("alice");
        await RestartAsync();
        Assert.Equal(AuthStatus.GssCredentialProblem, await RefusalAsync(before));
        Assert.Null(await RefusalAsync(await SignInAsync("alice")));
    }

    [Fact]
    public async Task A_new_keytab_counts_at_once_and_ends_no_context()
    {
        var (running, oldTicket) = (await SignInAsync("alice"), await Kdc.TicketAsync("alice"));

        await Kdc.RotateAsync();

        Assert.Null(await RefusalAsync(running));
        Assert.Null(await RefusalAsync(await SignInAsync("alice")));
        await Assert.ThrowsAsync<GssException>(() => GssSession.StartAsync(Server.Address, oldTicket));
        Assert.Single(Log.Lines, line => line.Contains("its ticket is no good for 'keytab'"));
    }

    [Fact]
    public async Task A_server_that_has_lost_its_keytab_says_why_it_refuses()
    {
        var session = await SignInAsync("alice");

        await ReconfigureAsync(options => options with { Keytab = null });

        Assert.Equal(AuthStatus.BadCredential, await RefusalAsync(session));
        Assert.Contains("Refused 127.0.0.1 the use of Kerberos: 'keytab' is not set", Log.Lines);
    }

    [Fact]
    public async Task An_address_at_its_limit_loses_its_own_context_that_was_used_longest_ago()
    {
        await ReconfigureAsync(options => options with { Limits = options.Limits with { GssContextsPerClient = 2 } });
        var other = await SignInAsync("bob", from: OtherHost);
        var (busy, idle) = (await SignInAsync("alice"), await SignInAsync("alice"));
        await PassAsync(Lease);
        await RefusalAsync(busy);

        await SignInAsync("alice");

        Assert.Equal(
            [null, null, AuthStatus.GssCredentialProblem],
            new[] { await RefusalAsync(other), await RefusalAsync(busy), await RefusalAsync(idle) });
    }

    private static async Task<Enum?> RefusalAsync(Task call) => await Record.ExceptionAsync(() => call) is { } failure
        ? Assert.IsType<RpcRefusal>(failure).Status ?? throw failure
        : null;

    private Task<Enum?> RefusalAsync(GssSession session)
    {
        session.Reconnect(Server.Address);
        return RefusalAsync(As(session).GetAttrAsync(Root));
    }
}

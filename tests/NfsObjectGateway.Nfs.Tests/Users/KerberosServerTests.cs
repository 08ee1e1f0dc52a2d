using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>Gives each test a real KDC, and a server that takes every flavor.</summary>
public abstract class KerberosServerTests : ServerTests
{
    private protected KerberosServerTests()
    {
    }

    private protected Kdc Kdc { get; private set; } = null!;

    public override async ValueTask InitializeAsync()
    {
        Kdc = await Kdc.StartAsync();
        Options = Options with
        {
            Keytab = new(Kdc.ServerKeytab),
            Names = new FakeNames(),
            Exports = [.. ExportRule.Loopback.Select(rule => rule with { Security = SecurityList.All })],
        };
        await base.InitializeAsync();
    }

    public override async ValueTask DisposeAsync()
    {
        GC.SuppressFinalize(this);
        await (Kdc?.DisposeAsync() ?? default);
        await base.DisposeAsync();
    }

    private protected async Task<GssSession> SignInAsync(
        string principal, GssService service = GssService.None, IPAddress? from = null) =>
        Own(await GssSession.StartAsync(Server.Address, await Kdc.TicketAsync(principal), service, from));

    private protected Nfs3Client As(GssSession session) => V3 with { Kerberos = session };
}

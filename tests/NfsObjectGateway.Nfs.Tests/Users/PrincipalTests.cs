using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Nfs.Tests.Users.FakeNames;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>What a ticket gets its holder.</summary>
public sealed class PrincipalTests : KerberosServerTests
{
    private static readonly IPNetwork Local = IPNetwork.Parse("127.0.0.0/8");

    [Fact]
    public async Task A_principal_is_its_user_with_all_groups_and_an_unknown_one_is_anonymous()
    {
        var shared = (await V3.CreateAsync(Root, "shared", new() { Mode = UnixFileMode.GroupRead, Gid = LastGroup }))
            .Value.Handle;
        (string Principal, uint Uid, NfsStatus Reading)[] cases =
        [
            ("alice", Alice, NfsStatus.Ok), ("bob", Bob, NfsStatus.Access),
            ("alice/admin", Credential.Nobody, NfsStatus.Access), ("host/client", Credential.Nobody, NfsStatus.Access),
        ];
        foreach (var (index, expected) in cases.Index())
        {
            var client = As(await SignInAsync(expected.Principal));
            var made = (await client.CreateAsync(Root, $"{index}")).Value.Attributes!;

            Assert.Equal(expected, (expected.Principal, made.Uid, (await client.ReadAsync(shared, 0, 1)).Status));
        }
    }

    [Theory]
    [InlineData("alice@HOME", "alice")]
    [InlineData("alice@TRUSTED", null)]
    [InlineData("alice@NOT.HOME", null)]
    [InlineData(@"alice\@HOME@HOME", null)]
    public void Only_a_principal_of_the_server_s_realm_goes_by_its_short_name(string principal, string? expected) =>
        Assert.Equal(expected, new KerberosPrincipal(principal, "HOME").LocalName);

    [Fact]
    public async Task An_export_takes_only_its_flavors_and_mount_and_secinfo_list_them()
    {
        await Server.ExportAsync(
            [new("/", Local), new("/safe", Local) { Security = new(Security.Krb5p, Security.Krb5i) }], Cancellation);
        var (strong, weak) = (await SignInAsync("alice", GssService.Privacy), await SignInAsync("alice"));
        var mount = await V3.CallAsync(Nfs3Client.Mount, MountProc.Mount, "/safe");
        var (_, safe, flavors) = (mount.ReadUInt32(), mount.ReadHandle(), mount.ReadArray(r => r.ReadUInt32()));
        var file = await As(strong).WriteFileAsync(safe, "file", Noise(9));
        var v4 = await ConnectAsync(1);

        Assert.Equal([390005, 390004], flavors);
        foreach (var refused in new[] { V3, As(weak) })
        {
            Assert.Equal(NfsStatus.Access, (await refused.ReadAsync(file, 0, 1)).Status);
            Assert.Equal(NfsStatus.Access, (await refused.ReadDirAsync(safe)).Status);
            Assert.Equal(NfsStatus.Access, (await refused.LookupAsync(safe, "file")).Status);
            Assert.Equal(NfsStatus.Access, await refused.SetAclAsync(file, null, null));
        }

        Assert.Equal(NfsStatus.WrongSec, (await v4.SendAsync(Ops.PutRootFh, Ops.Lookup("safe"))).Status);
        Assert.Equal(NfsStatus.WrongSec, (await v4.OnAsync(file, Ops.Read(StateId4.Anonymous, 0, 1))).Status);
        var oid = GssApi.KerberosOid.ToArray();
        var offered = WireValues.Encode(2, 6, oid, 0, GssService.Privacy, 6, oid, 0, GssService.Integrity);
        var ask = new Op(Code.SecInfo, "safe") { Read = ReadRest };
        Assert.Equal(offered, (await v4.SendAsync(Ops.PutRootFh, ask)).Get<byte[]>());
        Assert.Contains(Log.Lines, line => line.Contains("'security: [krb5p, krb5i]', and the call has sys"));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Nobody_else_can_close_a_principal_s_file_or_take_its_client_s_place(uint minor)
    {
        await FileAsync();
        var (machine, alice, bob) = (await SignInAsync("host/a"), await SignInAsync("alice"), await SignInAsync("bob"));
        var client = Own(await Nfs4TestClient.ConnectAsync(Server.Address, minor, "a", kerberos: machine));
        client.Raw = client.Raw with { Kerberos = alice };
        var file = await client.OpenAsync("file");
        var close = Ops.Close(client.NextSequence(file.Owner), file.Id);

        foreach (var stranger in new[] { bob, null })
        {
            client.Raw = client.Raw with { Kerberos = stranger };
            var refusal = minor == 0 ? NfsStatus.Access : NfsStatus.WrongCred;
            Assert.Equal(refusal, (await client.OnAsync(file.Handle, close)).Status);
            var taking = await Assert.ThrowsAsync<NfsStatusException>(
                () => Nfs4TestClient.ConnectAsync(Server.Address, minor, "a", incarnation: 2, kerberos: stranger));
            Assert.Equal(NfsStatus.ClidInUse, taking.Status);
        }

        client.Raw = client.Raw with { Kerberos = alice };
        Assert.Equal(NfsStatus.Ok, (await client.OnAsync(file.Handle, close)).Status);
    }

    [Fact]
    public async Task A_machine_that_protects_its_state_may_close_a_user_s_file_with_any_flavor_but_not_read_it()
    {
        var (other, file) = (await FileAsync("other"), await FileAsync());
        await Server.ExportAsync([new("/", Local) { Security = new(Security.Krb5p) }], Cancellation);
        var machine = await SignInAsync("host/a");
        var client = Own(await Nfs4TestClient.ConnectAsync(Server.Address, 1, "a", kerberos: machine));
        var enforced = Attributes4.Bitmap([(int)Code.CreateSession]);
        object[] asked = [1, enforced, Attributes4.Bitmap([(int)Code.Close, (int)Code.Write])];
        var protect = new Op(Code.ExchangeId, 1UL, "a", 0, asked, 0) { Read = ReadRest };
        Assert.Equal(NfsStatus.Inval, (await client.Raw.SendAsync(protect)).Status);
        machine.Service = GssService.Integrity;
        var agreed = WireValues.Encode(1, enforced, Attributes4.Bitmap([(int)Code.Close]));
        Assert.Equal(agreed, (await client.Raw.SendAsync(protect)).Get<byte[]>()[16..(16 + agreed.Length)]);
        client.Raw = client.Raw with { Kerberos = await SignInAsync("alice", GssService.Privacy) };
        var opened = await client.OpenAsync("file");
        var size = Ops.GetAttr(Attributes4.Size);

        client.Raw = client.Raw with { Kerberos = machine };

        Assert.Equal(NfsStatus.WrongSec, (await client.OnAsync(file, Ops.Read(opened.Id, 0, 1))).Status);
        Assert.Equal(NfsStatus.WrongSec, (await client.OnAsync(other, size)).Status);
        machine.Service = GssService.None;
        Assert.Equal(NfsStatus.WrongSec, (await client.CloseAsync(opened)).Status);
        Assert.Equal(NfsStatus.WrongCred, (await client.Raw.SendAsync(client.CreateSession(2))).Status);
        machine.Service = GssService.Integrity;
        Assert.Equal(NfsStatus.Ok, (await client.OnAsync(file, size, Ops.Close(0, opened.Id))).Status);
    }

    [Fact]
    public async Task After_a_restart_only_the_same_principal_reclaims()
    {
        var file = await FileAsync();
        await (await ConnectAsAsync("host/a", reclaims: false)).OpenAsync("file");

        await RestartAsync();

        var stolen = await Record.ExceptionAsync(
            async () => (await (await ConnectAsAsync("bob", reclaims: true)).ReclaimAsync(file)).Succeeded());
        Assert.IsType<NfsStatusException>(stolen);
        Assert.Equal(NfsStatus.Ok, (await (await ConnectAsAsync("host/a", reclaims: true)).ReclaimAsync(file)).Status);
    }

    [Fact]
    public async Task With_a_domain_a_kerberos_client_is_told_names_where_there_are_any()
    {
        await ReconfigureAsync(options => options with { OwnerDomain = "example.org" });
        var file = (await V3.CreateAsync(Root, "file", new() { Uid = Bob, Gid = 77 })).Value.Handle;
        var client = await ConnectAsAsync("alice", reclaims: false);

        var owners = await client.OnAsync(file, Ops.GetAttr(Attributes4.Owner, Attributes4.OwnerGroup));

        Assert.Equal(WireValues.Encode("bob@example.org", "77"), owners.Get<Attributes4>().Values);
    }

    private static byte[] ReadRest(XdrReader results) => results.ReadFixed(results.Rest.Length).ToArray();

    private async Task<Nfs4TestClient> ConnectAsAsync(string principal, bool reclaims) => Own(
        await Nfs4TestClient.ConnectAsync(Server.Address, 1, "a", reclaims, kerberos: await SignInAsync(principal)));
}

using System.Net;
using System.Net.Sockets;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>MIT's KDC on loopback, with a realm of its own and a key for <c>nfs/server</c>.</summary>
internal sealed class Kdc : IAsyncDisposable
{
    public const string Realm = "GATEWAY.TEST";
    public const string Service = $"nfs/server@{Realm}";

    private readonly Scratch scratch = new();
    private readonly int port = Rig.ClaimPort();
    private ChildProcess? process;

    private Kdc()
    {
    }

    public string ServerKeytab => scratch["server.keytab"];

    public static async Task<Kdc> StartAsync()
    {
        Rig.Require("krb5kdc", "kadmin.local", "kinit");
        var kdc = new Kdc();
        try
        {
            await kdc.ServeAsync();
            return kdc;
        }
        catch
        {
            await kdc.DisposeAsync();
            throw;
        }
    }

    /// <summary>A <c>krb5.conf</c> that asks nothing of DNS, for a client that knows this host by some name.</summary>
    public string ClientConfig(string host) => $$"""
        [libdefaults]
        default_realm = {{Realm}}
        dns_lookup_kdc = false
        dns_lookup_realm = false
        dns_canonicalize_hostname = false
        qualify_shortname = ""
        udp_preference_limit = 1
        [realms]
        {{Realm}} = {
        kdc = {{host}}:{{port}}
        }

        """;

    /// <summary>Makes a principal if it is new, and gives the path of its keytab.</summary>
    public async Task<string> KeytabAsync(string principal)
    {
        var keytab = scratch[$"{principal.Replace('/', '-')}.keytab"];
        if (!File.Exists(keytab))
        {
            await RunAsync("kadmin.local", "add_principal", "-randkey", principal);
            await RunAsync("kadmin.local", "ktadd", "-k", keytab, principal);
        }

        return keytab;
    }

    /// <summary>Gives the server a new key, and puts a new keytab in place of its old one.</summary>
    public async Task RotateAsync(bool keepsOldKeys = false)
    {
        if (keepsOldKeys)
        {
            File.Copy(ServerKeytab, scratch["next"]);
        }

        await RunAsync("kadmin.local", "ktadd", "-k", scratch["next"], Service);
        File.Move(scratch["next"], ServerKeytab, overwrite: true);
    }

    /// <returns>The path of a new credential cache, with a ticket for the server that lasts an hour.</returns>
    public async Task<string> TicketAsync(string principal)
    {
        var cache = scratch[$"{Guid.NewGuid()}"];
        await RunAsync("kinit", "-c", cache, "-l", "1h", "-S", Service, "-kt", await KeytabAsync(principal), principal);
        return cache;
    }

    public async ValueTask DisposeAsync()
    {
        await (process?.DisposeAsync() ?? default);
        scratch.Dispose();
    }

    private async Task ServeAsync()
    {
        scratch.Write("krb5.conf", ClientConfig("127.0.0.1"));
        scratch.Write("kdc.conf", $$"""
            [kdcdefaults]
            kdc_listen = 127.0.0.1:{{port}}
            kdc_tcp_listen = 127.0.0.1:{{port}}
            [realms]
            {{Realm}} = {
            database_name = {{scratch["principals"]}}
            key_stash_file = {{scratch["stash"]}}
            }
            [logging]
            default = STDERR

            """);
        await RunAsync("kdb5_util", "create", "-s", "-P", "only for tests");
        await RunAsync("kadmin.local", "add_principal", "-randkey", Service);
        await RotateAsync();
        process = Command("krb5kdc", "-n").Start();
        await process.UntilAsync("it listened", ListensAsync);
    }

    private async Task<bool> ListensAsync()
    {
        try
        {
            using var probe = await Network.Loopback.ConnectAsync(new(IPAddress.Loopback, port));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }

    private Task<string> RunAsync(params string[] words) => Command(words).OutputAsync();

    private Launch Command(params string[] words) => new(words)
    {
        Environment = { ["KRB5_CONFIG"] = scratch["krb5.conf"], ["KRB5_KDC_PROFILE"] = scratch["kdc.conf"] },
    };
}

namespace NfsObjectGateway.Tests.Protocols;

/// <summary>Groups, ACLs and Kerberos from Linux's client, on a gateway with a mounted passwd and group.</summary>
public sealed class LinuxUserTests : IDisposable
{
    private const string Users = """
        root:x:0:0::/root:/bin/sh
        alice:x:1000:100::/:/bin/sh
        bob:x:1001:100::/:/bin/sh

        """;

    private const string Helpers = """
        as() { setpriv --reuid "$1" --regid 100 --groups "${groups:-100}" "${@:2}"; }
        fails() { ! "$@" 2>/tmp/said && grep -oE 'Permission denied|Key has expired|access denied' /tmp/said; }

        """;

    private readonly Scratch scratch = new();

    [Fact]
    public async Task The_acl_tools_work_on_both_versions_as_do_an_overlay_and_the_fortieth_group()
    {
        LinuxGuest.Require();
        Rig.Require("setfacl", "nfs4_setfacl");
        await using var gateway = await StartAsync("""
            exports: [{path: /, clients: [127.0.0.1], access: rw, squash: none, look-up-groups: true}]
            """);
        await using var guest = await LinuxGuest.StartAsync();
        await guest.MountAsync(gateway, "3", "/v3", ",noac");
        await guest.MountAsync(gateway, "4.2", "/v4");

        var seen = await guest.RunAsync(Helpers + """
            umask 077; mkdir /v3/team; setfacl -m u:1001:rx,d:u:1001:r,d:g::- /v3/team
            for v in 3 4; do
              echo text >/v$v/team/$v; echo $(getfacl -cnp /v3/team/$v); as 1001 cat /v$v/team/$v
              fails as 1000 cat /v$v/team/$v
            done
            nfs4_setfacl -a A::1000:rwa /v4/team/4; echo $(getfacl -cnp /v3/team/4); echo $(nfs4_getfacl /v4/team/3)

            echo shared >/v3/group; chgrp 2040 /v3/group; chmod 040 /v3/group
            for v in 3 4; do groups=$(seq -s, 2001 2040) as 1000 cat /v$v/group; done

            echo lower >/v3/lower; chown 7 /v3/lower; cd /run; mkdir up work merged
            mount -t overlay -o lowerdir=/v3,upperdir=up,workdir=work overlay merged
            echo upper >>merged/lower; echo $(cat merged/lower)
            """);

        string[] inherited = ["user::rw- user:1001:r-- group::--- mask::r-- other::---", "text", "Permission denied"];
        string[] expected =
        [
            .. inherited, .. inherited,
            "user::rw- user:1000:rw- user:1001:r-- group::--- mask::rw- other::---",
            "# file: /v4/team/3 A::OWNER@:rwatTcCy A::1001:rtcy A::GROUP@:tcy A::EVERYONE@:tcy",
            "shared", "shared", "lower upper",
        ];
        Assert.Equal(expected, seen.Split('\n'));
    }

    [Fact]
    public async Task Each_kerberos_flavor_keeps_a_file_from_root_and_goes_on_after_the_gateway_is_replaced()
    {
        LinuxGuest.Require();
        await using var kdc = await Kdc.StartAsync();
        await using var gateway = await StartAsync($$"""
            keytab: {{kdc.ServerKeytab}}
            lease: 10s
            exports:
              - {path: /krb5, clients: [127.0.0.1], access: rw, squash: none, security: [krb5]}
              - {path: /krb5i, clients: [127.0.0.1], access: rw, squash: none, security: [krb5i]}
              - {path: /krb5p, clients: [127.0.0.1], access: rw, squash: none, security: [krb5p]}
            """);
        var (machine, alice) = (await kdc.KeytabAsync("host/client"), await kdc.KeytabAsync("alice"));
        var config = scratch.Write("krb5.conf", kdc.ClientConfig("server"));
        await using var guest = await LinuxGuest.StartAsync();

        // No mount names a flavor, so MOUNT and SECINFO have to.
        var seen = await guest.RunAsync(Helpers + $$"""
            cp {{config}} /etc/krb5.conf; cp {{machine}} /etc/krb5.keytab; cp {{scratch["passwd"]}} /etc/passwd
            kinit -c /tmp/krb5cc_1000 -kt {{alice}} alice; chown 1000 /tmp/krb5cc_1000
            modprobe rpcsec_gss_krb5; mkdir -p /run/rpc_pipefs; mount -t rpc_pipefs none /run/rpc_pipefs; rpc.gssd
            port={{gateway.Nfs.Port}}; head -c 300001 /dev/urandom >/run/data; chmod 644 /run/data
            for at in /m/{3,4.2}/krb5{,i,p} /m/4.0/krb5i; do
              IFS=/ read -r _ _ version flavor <<<"$at"; more=; [[ $version != 3 ]] || more=,nolock,tcp,mountport=$port
              mkdir -p $at; mount -t nfs -o vers=$version,port=$port$more server:/$flavor $at
              as 1000 sh -c "umask 077; cp /run/data $at/$version"
              chosen=$(grep -oP " $at .*sec=\K\w+" /proc/mounts)
              echo $version $chosen $(stat -c %u $at/$version) $(fails cat $at/$version)
            done
            """);
        await Rig.UntilAsync("each file was closed", async () => await gateway.MetricAsync("nfsgw_opens") == 0);
        await gateway.DestroyAsync();
        await kdc.RotateAsync(keepsOldKeys: true);
        await gateway.ServeAsync("--take-over");

        string[] mounts = ["3 krb5", "3 krb5i", "3 krb5p", "4.2 krb5", "4.2 krb5i", "4.2 krb5p", "4.0 krb5i"];
        Assert.Equal(mounts.Select(mount => $"{mount} 1000 Permission denied"), seen.Split('\n'));
        await guest.RunAsync(Helpers + """
            echo 3 >/proc/sys/vm/drop_caches
            as 1000 sh -ec 'for file in /m/*/*/3; do cmp /run/data $file; done; echo later >/m/4.2/krb5p/later'
            [[ $(as 1000 cat /m/3/krb5p/later) == later ]]
            """);
    }

    public void Dispose() => scratch.Dispose();

    private async Task<Gateway> StartAsync(string config)
    {
        var groups = string.Concat(Enumerable.Range(2001, 40).Select(gid => $"group{gid}:x:{gid}:alice\n"));
        var runner = scratch.Write("runner", $"""
            #!/bin/sh
            [ "$INSIDE" ] || INSIDE=1 exec unshare --mount "$0" "$@"
            mount --bind {scratch.Write("passwd", Users)} /etc/passwd
            mount --bind {scratch.Write("group", groups)} /etc/group
            exec {Gateway.Program} "$@"
            """);
        File.SetUnixFileMode(runner, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        var gateway = new Gateway(["--config", scratch.Write("config.yaml", config)]) { Executable = runner };
        await gateway.ServeAsync();
        return gateway;
    }
}

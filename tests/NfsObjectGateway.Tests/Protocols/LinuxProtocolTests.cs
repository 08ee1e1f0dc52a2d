namespace NfsObjectGateway.Tests.Protocols;

/// <summary>Two real clients against the real program.</summary>
public sealed class LinuxProtocolTests(Cluster cluster) : IClassFixture<Cluster>, IAsyncLifetime
{
    private const string EveryVersion = "for v in 3 4.0 4.1 4.2";

    private LinuxGuest A => cluster.A;

    private LinuxGuest B => cluster.B;

    public async ValueTask InitializeAsync() => await cluster.ReadyAsync();

    public ValueTask DisposeAsync() => default;

    [Fact]
    public async Task What_one_version_writes_the_next_reads_on_another_client()
    {
        await A.RunAsync($"""
            head -c 3000001 /dev/urandom >/tmp/data
            {EveryVersion}; do
              mkdir -p /v$v/made-$v/d && cd /v$v/made-$v
              cp /tmp/data d/new && mv d/new file && ln file hard && ln -s file soft && chown 7:8 file && chmod 640 file
            done
            """);
        var sum = await A.RunAsync("md5sum </tmp/data");

        var seen = await B.RunAsync("""
            for path in /v4.0/made-3 /v4.1/made-4.0 /v4.2/made-4.1 /v3/made-4.2; do
              cd $path && echo * $(stat -c '%u:%g %a %h %s' hard) "$(md5sum <soft)" && cd / && rm -r $path
            done
            """);

        Assert.Equal(Enumerable.Repeat($"d file hard soft 7:8 640 2 3000001 {sum}", 4), seen.Split('\n'));
    }

    [Fact]
    public async Task A_mount_with_no_options_gets_4_2_and_showmount_lists_the_export()
    {
        var output = await A.RunAsync("""
            mount -t nfs server:/ /mnt && grep ' /mnt ' /proc/mounts | grep -o 'vers=[0-9.]*' && umount /mnt
            showmount --no-headers -e server
            """);

        Assert.Equal("vers=4.2\n/ 192.0.2.0/24", output);
    }

    [Fact]
    public async Task Holes_clones_and_extended_attributes_work_on_4_2()
    {
        await A.RunAsync("""
            mkdir /v4.2/sparse && cd /v4.2/sparse
            head -c 1M /dev/urandom >/tmp/model && cp /tmp/model file && setfattr -n user.colour -v green file
            for f in file /tmp/model; do fallocate -p -o 4096 -l 8192 $f && fallocate -l 3M $f; done
            cp --reflink=always file clone && cp --reflink=never --sparse=always file copy
            """);
        var sum = await A.RunAsync("md5sum </tmp/model");

        var seen = await B.RunAsync("""
            cd /v4.2/sparse && md5sum <clone && md5sum <copy && getfattr --only-values -n user.colour file
            perl -e 'open F, "file"; print " ", sysseek(F, 0, 4) + 0, " ", sysseek(F, 4096, 3) + 0'
            """);

        Assert.Equal($"{sum}\n{sum}\ngreen 4096 12288", seen);
        foreach (var operation in new[] { "CLONE", "SEEK", "READ_PLUS", "\"ALLOCATE", "DEALLOCATE" })
        {
            Assert.True(await cluster.Gateway.MetricAsync("nfsgw_nfs_calls_total", operation) > 0, operation);
        }
    }

    [Fact]
    public async Task A_counter_under_flock_loses_no_increment_between_3_and_4_2()
    {
        static string Raise(string version) => $"""
            for i in $(seq 60); do
              exec 3<>/v{version}/counter && flock 3
              read -r n <&3 && printf '%04d\n' $((10#$n + 1)) 1<>/v{version}/counter
              flock -u 3 && exec 3>&-
            done
            """;
        await A.RunAsync("echo 0000 >/v3/counter");

        await Task.WhenAll(A.RunAsync(Raise("3")), B.RunAsync(Raise("4.2")));

        Assert.Equal("0120", await A.RunAsync("cat /v4.1/counter"));
    }

    [Fact]
    public async Task Locks_and_unlinked_files_of_every_version_are_still_held_after_a_kill()
    {
        // Nobody has contended for the second lock of each pair, so NFSv4 holds it under a delegation.
        const string Probe = $"""
            {EveryVersion}; do for f in known-$v private-$v; do
              exec 3<>/v4.2/$f; flock -n 3 && echo -n free || echo -n held; echo -n ' '
            done; done
            """;
        var contenders = await Cluster.PauseAsync(B, $"{EveryVersion}; do exec {{fd}}<>/v4.2/known-$v; done; pause");
        var holder = await Cluster.PauseAsync(A, $$"""
            {{EveryVersion}}; do
              exec {fd}<>/v$v/known-$v && flock $fd && exec {fd}<>/v$v/private-$v && flock $fd
              echo $v >/v$v/gone-$v && sync /v$v/gone-$v && exec {fd}</v$v/gone-$v && rm /v$v/gone-$v && kept+=($fd)
            done
            pause
            echo 3 >/proc/sys/vm/drop_caches
            for fd in ${kept[@]}; do cat <&$fd; done
            """);
        await contenders();

        await cluster.CrashAsync();

        Assert.Equal(string.Concat(Enumerable.Repeat("held ", 8)), await B.RunAsync(Probe));
        Assert.Equal(Cluster.Versions, (await holder()).Split('\n'));
        await Rig.UntilAsync("all were free", async () => !(await B.RunAsync(Probe)).Contains("held"));
    }

    [Fact]
    public async Task A_version_3_client_that_announces_a_restart_loses_its_lock()
    {
        var holder = await Cluster.PauseAsync(B, "exec 3<>/v3/abandoned && flock 3 && pause");
        Assert.Equal("held", await A.RunAsync("exec 3<>/v3/abandoned; flock -n 3 || echo held"));
        var waiter = A.RunAsync("exec 3<>/v3/abandoned && flock 3 && echo granted");

        // The notice goes out from a copy of the monitor's files, so that the real ones keep their state.
        await B.RunAsync("cp -a /var/lib/nfs /tmp/rebooted && sm-notify -d -f -P /tmp/rebooted");

        Assert.Equal("granted", await waiter);
        await holder();
    }

    [Fact]
    public async Task Two_sqlite_processes_insert_through_a_restart()
    {
        static string Rows(string name, int first) => string.Concat(Enumerable.Range(first, 20)
            .Select(n => $"insert into t values ('{name}', {n}, randomblob(3000));\n"));
        Task<string> InsertAsync(LinuxGuest guest, string version) => guest.RunAsync($$"""
            { echo .timeout 150000
              echo "{{Rows(version, 0)}}"
              until [[ -e $SHARE/killed ]]; do echo "insert into filler values (1);"; sleep 0.3; done
              echo "{{Rows(version, 20)}}"
            } | sqlite3 -bail /v{{version}}/db
            """);
        await A.RunAsync("sqlite3 /v4.1/db 'create table t (who, n, body, unique (who, n)); create table filler (x)'");
        var before = await cluster.Gateway.MetricAsync("nfsgw_nfs_calls_total", "REMOVE");

        var inserts = Task.WhenAll(InsertAsync(A, "4.1"), InsertAsync(B, "4.2"));
        await Rig.UntilAsync("some transactions had ended", async () =>
            inserts.IsCompleted || await cluster.Gateway.MetricAsync("nfsgw_nfs_calls_total", "REMOVE") > before + 10);
        await cluster.CrashAsync();
        A.Share.Write("killed", "");
        B.Share.Write("killed", "");
        await inserts;

        var check = await B.RunAsync("sqlite3 /v3/db 'pragma integrity_check; select who, count(*) from t group by 1'");
        Assert.Equal("ok\n4.1|40\n4.2|40", check);
    }

    [Theory]
    [InlineData("4.0")]
    [InlineData("4.2")]
    public async Task A_client_sees_the_size_of_a_file_that_another_is_writing_under_a_delegation(string version)
    {
        // The first open of an NFSv4.0 owner is never delegated. The shell's printf would close a copy of the
        // descriptor, which starts the writing, so one process does it all.
        var writer = await Cluster.PauseAsync(A, $$"""
            exec 4>/v{{version}}/warm-{{version}}
            cd /v{{version}}
            coproc perl -e 'open F, ">growing-{{version}}"; syswrite F, "x" x 12345; syswrite STDOUT, "\n"; <STDIN>'
            read -r -u ${COPROC[0]} && pause && echo >&${COPROC[1]} && wait
            """);
        var written = await cluster.Gateway.MetricAsync("nfsgw_nfs_written_bytes_total");

        Assert.Equal("12345", await B.RunAsync($"stat -c %s /v4.1/growing-{version}"));

        // The bytes are still with the writer, so the size came from it.
        Assert.Equal(written, await cluster.Gateway.MetricAsync("nfsgw_nfs_written_bytes_total"));
        await writer();
        Assert.Equal("12345", await B.RunAsync($"cat /v3/growing-{version} | wc -c"));
    }

    [Fact]
    public async Task Root_and_a_user_can_work_in_a_new_export_under_every_squash_setting()
    {
        using var scratch = new Scratch();
        var config = scratch.Write("config.yaml", """
            exports:
              - {path: /, clients: 192.0.2.0/24, access: rw}
              - {path: /none, clients: 192.0.2.0/24, access: rw, squash: none}
              - {path: /root, clients: 192.0.2.0/24, access: rw, squash: root}
              - {path: /all, clients: 192.0.2.0/24, access: rw, squash: all}
            """);
        await using var gateway = new Gateway(["--listen", "192.0.2.2:2050", "--config", config], cluster.Network);
        gateway.Arguments.RemoveRange(gateway.Arguments.IndexOf("--allow"), 2);
        await gateway.ServeAsync();

        var seen = await A.RunAsync("""
            mkdir /exported && mount -t nfs -o port=2050 192.0.2.2:/ /exported && cat /proc/sys/fs/protected_regular
            for user in 0 1000; do
              setpriv --reuid $user --regid $user --clear-groups sh -ec 'for export in . none root all; do
                cd /exported/$export; echo -n h >file-$0; echo i >>file-$0; ln -s file-$0 link-$0; cat link-$0
              done' $user
            done
            umount /exported
            """);

        Assert.Equal(["2", .. Enumerable.Repeat("hi", 8)], seen.Split('\n'));
    }

    [Fact]
    public async Task A_client_follows_a_referral_to_a_second_gateway()
    {
        await using var far = await Gateway.StartAsync(cluster.Network, "--listen", "192.0.2.2:2049");
        await B.RunAsync("mount -t nfs -o vers=4.1 192.0.2.2:/ /mnt && mkdir /mnt/inner && echo far >/mnt/inner/note");

        var seen = await A.RunAsync("""
            ls /v4.2/teams && cat /v4.2/teams/far/note /v4.0/teams/far/note && echo near >/v4.2/teams/far/reply
            umount /v4.2/teams/far /v4.0/teams/far
            """);

        Assert.Equal("far\nfar\nfar", seen);
        Assert.Equal("near", await B.RunAsync("cat /mnt/inner/reply && ls /v3/teams/far && umount /mnt"));
    }
}

using System.Security.Cryptography;

namespace NfsObjectGateway.Tests.Serving;

/// <summary>The real client, the real program and a real S3 server.</summary>
public sealed class LinuxCrashTests
{
    private const string Survey = """
        echo 3 >/proc/sys/vm/drop_caches
        cd /mnt && find . -printf '%p %i %y %m %U:%G %n %s %T@ %C@ %l\n' | sort
        """;

    [Fact]
    public async Task A_mount_outlives_a_kill_in_mid_copy_and_then_the_loss_of_the_disk()
    {
        LinuxGuest.Require();
        await using var ceph = await Ceph.StartAsync();
        await using var gateway = await Gateway.StartAsync(ceph.Arguments());
        await using var guest = await LinuxGuest.StartAsync();
        var big = RandomNumberGenerator.GetBytes(256 << 20);
        await File.WriteAllBytesAsync(guest.Share["big"], big, TestContext.Current.CancellationToken);
        await new Launch("tar", "-cf", guest.Share["tree.tar"], "-C", Rig.Repository, "src").OutputAsync();
        await guest.MountAsync(gateway, options: ",timeo=50");
        await guest.RunAsync("""
            cd /mnt && tar -xf $SHARE/tree.tar
            ln -s src link && echo twice >one && ln one two && mkfifo pipe && chown 7:8 one && mkdir -m 2750 team
            """);

        // The copy stalls half way until the gateway is dead, so the kill cannot come too late.
        var copy = guest.RunAsync("""
            { dd if=$SHARE/big bs=1M count=128 status=none
              until [[ -e $SHARE/killed ]]; do sleep 0.2; done
              dd if=$SHARE/big bs=1M skip=128 status=none
            } | dd of=/mnt/big bs=1M iflag=fullblock oflag=nocache conv=fsync status=none
            """);
        await Rig.UntilAsync("the copy was under way", async () =>
            copy.IsCompleted || await gateway.MetricAsync("nfsgw_nfs_written_bytes_total") > 100 << 20);
        await gateway.KillAsync();
        guest.Share.Write("killed", "");
        await gateway.ServeAsync();
        await copy;

        var holder = guest.RunAsync("""
            echo last words | dd of=/mnt/last conv=fsync status=none
            exec 3</mnt/last && touch $SHARE/open
            until [[ -e $SHARE/restored ]]; do sleep 0.2; done
            cat <&3
            """);
        await Rig.UntilAsync("a file was held open", () => holder.IsCompleted || File.Exists(guest.Share["open"]));
        var before = await guest.RunAsync(Survey);
        await gateway.DestroyAsync();
        await gateway.ServeAsync();

        Assert.Equal(before, await guest.RunAsync(Survey));
        guest.Share.Write("restored", "");
        Assert.Equal("last words", await holder);
        Assert.Empty(await guest.RunAsync("cd /mnt && tar -df $SHARE/tree.tar && cp big $SHARE/back"));
        Assert.True(big.SequenceEqual(File.ReadAllBytes(guest.Share["back"])));
        Assert.Equal(0, await gateway.MetricAsync("nfsgw_nfs_calls_total", "FSINFO"));
    }
}

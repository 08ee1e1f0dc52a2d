namespace NfsObjectGateway.Tests.Claims;

public sealed class LinuxQuotaTests
{
    [Fact]
    public async Task A_linux_client_meets_a_quota_in_df_at_close_and_in_mv_and_reads_a_clone()
    {
        LinuxGuest.Require();
        await using var gateway = await Gateway.StartAsync();
        await using var guest = await LinuxGuest.StartAsync();
        await guest.MountAsync(gateway, "3", "/v3");
        await guest.MountAsync(gateway, "4.2", "/v4");
        await guest.RunAsync("mkdir /v4/team; head -c 1M /dev/zero >/v4/team/kept");
        (await gateway.AskAsync("quota", "set", "/team", "--size", "4MiB", "--files", "9")).Succeeded();

        var seen = await guest.RunAsync("""
            for v in 3 4; do
              cd /v$v; echo $(df --output=size,avail,itotal team | tail -1)
              head -c 5M /dev/zero 2>/tmp/said >team/large || grep -om1 'Disk quota exceeded' /tmp/said; rm team/large
              echo x >loose; ln loose team/ 2>/tmp/said || grep -o 'Invalid cross-device link' /tmp/said
              mv loose team/; rm team/loose
            done
            """);

        string[] once = ["4096 3072 9", "Disk quota exceeded", "Invalid cross-device link"];
        Assert.Equal([.. once, .. once], seen.Split('\n'));
        Assert.StartsWith("Cloned 1 MiB in 2 files", (await gateway.AskAsync("clone", "/team", "/h")).Output);
        (await gateway.AskAsync("quota", "remove", "/team")).Succeeded();
        await guest.RunAsync("cmp /v4/team/kept /v4/h/kept; head -c 5M /dev/zero >/v4/team/large");
    }
}

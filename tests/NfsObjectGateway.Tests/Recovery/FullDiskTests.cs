using System.Security.Cryptography;

namespace NfsObjectGateway.Tests.Recovery;

public sealed class FullDiskTests
{
    [Theory]
    [InlineData("commit")]
    [InlineData("disk")]
    public async Task A_full_disk_makes_changes_wait_loses_nothing_and_service_resumes_with_room(string mode)
    {
        Rig.RequireRoot();
        using var scratch = new Scratch();
        var disk = Directory.CreateDirectory(scratch["disk"]).FullName;
        var content = RandomNumberGenerator.GetBytes(3 << 20);
        await new Launch("mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk).OutputAsync();
        try
        {
            await using var gateway = await Gateway.StartAsync("--data-dir", $"{disk}/data", "--durability", mode);
            List<string> made;
            using (var mount = await Mounted.OnAsync(gateway))
            {
                await mount.Client.WriteFileAsync(mount.Root, "before", content);
                var during = (await mount.Client.CreateAsync(mount.Root, "during")).Value.Handle;
                await gateway.UntilUploadedAsync();

                // The cache gives way when the disk fills, and the hog takes that room too.
                Task commit;
                await using (new Launch(
                    "bash", "-c", $"while :; do cat /dev/zero >>{disk}/hog 2>&-; sleep 0.05; done").Start())
                {
                    await Rig.UntilAsync("the cache gave way", () => Directory.GetFiles($"{disk}/data/cache") is []);
                    await Rig.UntilAsync("the disk was full", () => new DriveInfo(disk).AvailableFreeSpace == 0);
                    await mount.Client.WriteAsync(during, 0, content.AsMemory(0, 1 << 20));
                    commit = mount.CommitAsync(during);
                    made = await MakeUntilRefusedAsync(mount);
                    Assert.Equal(1, await gateway.MetricAsync("nfsgw_disk_failing"));
                    await gateway.Process.UntilPrintedAsync("takes no changes");
                    Assert.Equal(content, await mount.ReadAsync("before"));
                }

                File.Delete($"{disk}/hog");
                await commit;
                await mount.MakeDirectoryAsync("resumed");
            }

            await gateway.KillAsync();
            await gateway.ServeAsync();
            using var again = await Mounted.OnAsync(gateway);
            var names = await again.NamesAsync();
            Assert.Equal(["before", "during", .. made, "resumed"], names);
            Assert.Equal(content[..(1 << 20)], await again.ReadAsync("during"));
        }
        finally
        {
            await new Launch("umount", "--lazy", disk).OutputAsync();
        }
    }

    [Theory]
    [InlineData("KILL")]
    [InlineData("TERM")]
    public async Task A_start_on_a_full_disk_gives_up_the_cache(string signal)
    {
        Rig.RequireRoot();
        using var scratch = new Scratch();
        var disk = Directory.CreateDirectory(scratch["disk"]).FullName;
        var content = RandomNumberGenerator.GetBytes(20 << 20);
        await new Launch("mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", disk).OutputAsync();
        try
        {
            await using var gateway = await Gateway.StartAsync("--data-dir", $"{disk}/data");
            using var before = await Mounted.OnAsync(gateway);
            await before.Client.WriteFileAsync(before.Root, "cached", content);
            await gateway.Process.SignalAsync(signal);
            await gateway.Process.EndAsync();
            await new Launch("bash", "-c", $"cat /dev/zero >{disk}/hog").RunAsync();
            Assert.Equal(0, new DriveInfo(disk).AvailableFreeSpace);

            await gateway.ServeAsync();

            using var after = await Mounted.OnAsync(gateway);
            await after.MakeDirectoryAsync("new");
            Assert.Equal(content, await after.ReadAsync("cached"));
        }
        finally
        {
            await new Launch("umount", "--lazy", disk).OutputAsync();
        }
    }

    // Some changes get through: the redo file has its room already, and SQLite may win what the cache gave up.
    private static async Task<List<string>> MakeUntilRefusedAsync(Mounted mount)
    {
        List<string> made = [];
        await Rig.UntilAsync("a change was refused", async () =>
        {
            var name = $"made-{made.Count:0000}";
            var status = (await mount.Client.MkDirAsync(mount.Root, name)).Status;
            if (status != NfsStatus.Delay)
            {
                Assert.Equal(NfsStatus.Ok, status);
                made.Add(name);
            }

            return status == NfsStatus.Delay;
        });
        return made;
    }
}

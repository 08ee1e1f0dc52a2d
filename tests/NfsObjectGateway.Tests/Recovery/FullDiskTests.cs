using System.Security.Cryptography;
using NfsObjectGateway.Nfs;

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
            using (var mount = await Mounted.OnAsync(gateway))
            {
                await mount.Client.WriteFileAsync(mount.Root, "before", content);
                var during = (await mount.Client.CreateAsync(mount.Root, "during")).Value.Handle;
                await gateway.UntilUploadedAsync();

                // The cache gives way when the disk fills, and the hog takes that room too.
                Task change;
                await using (new Launch(
                    "bash", "-c", $"while :; do cat /dev/zero >>{disk}/hog 2>&-; sleep 0.05; done").Start())
                {
                    await Rig.UntilAsync("the cache gave way", () => Directory.GetFiles($"{disk}/data/cache") is []);
                    await Rig.UntilAsync("the disk was full", () => new DriveInfo(disk).AvailableFreeSpace == 0);
                    await mount.Client.WriteAsync(during, 0, content.AsMemory(0, 1 << 20));

                    // The redo file has its room already, so these may be acknowledged before SQLite finds none.
                    change = Task.WhenAll(mount.MakeDirectoryAsync("made"), mount.CommitAsync(during));
                    await gateway.Process.UntilPrintedAsync("takes no changes");
                    Assert.Equal(content, await mount.ReadAsync("before"));
                    Assert.Equal(NfsStatus.Delay, (await mount.Client.MkDirAsync(mount.Root, "refused")).Status);
                }

                File.Delete($"{disk}/hog");
                await change;
                await mount.MakeDirectoryAsync("resumed");
            }

            await gateway.KillAsync();
            await gateway.ServeAsync();
            using var again = await Mounted.OnAsync(gateway);
            Assert.Equal(["before", "during", "made", "resumed"], await again.NamesAsync());
            Assert.Equal(content[..(1 << 20)], await again.ReadAsync("during"));
        }
        finally
        {
            await new Launch("umount", "--lazy", disk).OutputAsync();
        }
    }
}

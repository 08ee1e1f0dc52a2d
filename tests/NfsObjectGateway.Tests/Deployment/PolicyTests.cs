using System.Text.RegularExpressions;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Tests.Deployment;

public sealed class PolicyTests
{
    private static CancellationToken Token => TestContext.Current.CancellationToken;

    [Fact]
    public async Task The_policy_in_the_manual_is_enough_and_reaches_no_other_prefix()
    {
        await using var ceph = await Ceph.StartAsync();
        await ceph.AddUserAsync("limited");
        await using var gateway = new Gateway(ceph.Arguments("my-volume"));
        gateway.Environment["AWS_ACCESS_KEY_ID"] = "limited";
        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "Allow these credentials s3:");

        await GrantAsync(ceph, "limited");

        await gateway.ServeAsync();
        using (var mount = await Mounted.OnAsync(gateway))
        {
            await mount.SaveAsync("file", "text");
        }

        await gateway.DestroyAsync();
        await gateway.ServeAsync();
        using var restored = await Mounted.OnAsync(gateway);
        Assert.Equal("text", await restored.ReadTextAsync("file"));

        var key = new AccessKey("limited", S3Server.SecretKey);
        using var own = new S3Store(ceph.Options("my-volume") with { AccessKey = key });
        await Task.WhenAll(own.PutAsync("a", new byte[1 << 20], Token), own.PutAsync("b", new byte[1], Token));
        await own.DeleteAsync(["a", "b"], Token);
        Assert.Null(await own.GetAsync("a", Token));
        using var other = new S3Store(ceph.Options("other") with { AccessKey = key });
        await Assert.ThrowsAsync<StoreException>(() => other.PutAsync("a", new byte[1], Token));
    }

    private static Task GrantAsync(Ceph ceph, string user)
    {
        var manual = File.ReadAllText(Path.Combine(Rig.Repository, "docs", "deploying.md"));
        var policy = Regex.Match(manual, "(?s)```json(.*?)```").Groups[1].Value;
        return ceph.AllowAsync(policy.Replace("my-bucket", S3Server.Bucket), user);
    }
}

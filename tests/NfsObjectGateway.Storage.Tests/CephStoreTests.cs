using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

public sealed class CephStoreTests(SharedCeph ceph) : StoreContract, IClassFixture<SharedCeph>
{
    [Theory]
    [InlineData("nosuchbucket", S3Server.AccessKey, S3Server.SecretKey, "'nosuchbucket' does not exist")]
    [InlineData(S3Server.Bucket, "wrong", S3Server.SecretKey, "Correct AWS_ACCESS_KEY_ID")]
    [InlineData(S3Server.Bucket, S3Server.AccessKey, "wrong", "Correct AWS_SECRET_ACCESS_KEY")]
    public async Task A_wrong_setting_is_refused_by_name(string bucket, string id, string secret, string expected)
    {
        using var store = new S3Store((await ceph.GetAsync()).Options() with
        {
            Bucket = bucket,
            AccessKey = new(id, secret),
        });

        foreach (var call in S3FaultTests.EveryCall(store))
        {
            var failure = await Assert.ThrowsAsync<StoreException>(call);
            Assert.Equal(StoreFault.Refused, failure.Fault);
            Assert.Contains(expected, failure.Message);
        }
    }

    [Fact]
    public async Task A_folder_that_a_console_made_is_no_object()
    {
        using var bucket = await OpenAsync("");
        await bucket.PutAsync("folder/", Array.Empty<byte>(), Token);
        using var store = await OpenAsync("folder");

        Assert.Empty(await ListAsync(store, ""));
    }

    private protected override async Task<IObjectStore> OpenAsync(string prefix) =>
        new S3Store((await ceph.GetAsync()).Options(prefix));
}

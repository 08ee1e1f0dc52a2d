using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

/// <summary>The contract on the in-memory server, as it is and with each habit that a working store can have.</summary>
/// <remarks>They take turns on one server, because starting it costs more than a run of the contract.</remarks>
[Collection(nameof(SharingAServer))]
public abstract class MemoryS3Tests(MemoryS3Tests.Server server) : StoreContract
{
    private protected virtual S3Fault Habit => S3Fault.None;

    private protected virtual S3Options Configure(S3Options options) => options;

    private protected override async Task<IObjectStore> OpenAsync(string prefix)
    {
        var started = await server.Started;
        await started.SetFaultAsync(Habit);
        return new S3Store(Configure(started.Options(prefix)));
    }

    public sealed class Server : IAsyncDisposable
    {
        internal Task<MemoryS3Server> Started { get; } = MemoryS3Server.StartAsync();

        public async ValueTask DisposeAsync() => await (await Started).DisposeAsync();
    }

    [CollectionDefinition(nameof(SharingAServer))]
    public sealed class SharingAServer : ICollectionFixture<Server>;

    public sealed class Plain(Server server) : MemoryS3Tests(server);

    public sealed class RefusesPresignedEarly(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.RefusesPresignedEarly;
    }

    public sealed class ChecksConditionsEarly(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.ChecksConditionsEarly;
    }

    public sealed class RejectsChecksums(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.RejectsChecksums;
    }

    public sealed class DeleteNeedsMd5(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.DeleteNeedsMd5;
    }

    public sealed class RejectsBatchDeletes(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.RejectsBatchDeletes;
    }

    public sealed class ObjectLock(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.ObjectLock;
    }

    public sealed class PutNeedsMd5(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.PutNeedsMd5;
    }

    public sealed class Archives(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.Archives;
    }

    public sealed class WantsAes256(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.WantsAes256;

        private protected override S3Options Configure(S3Options options) => options with { Encryption = "AES256" };
    }

    public sealed class ThrottlesListings(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Fault Habit => S3Fault.ThrottlesListings;

        private protected override async Task<ObjectPage> PageAsync(
            IObjectStore store, string folder, string? after, string? continuation)
        {
            if (continuation is not null)
            {
                var failure = await Assert.ThrowsAsync<StoreException>(
                    () => base.PageAsync(store, folder, after, continuation));
                Assert.Equal(StoreFault.Unavailable, failure.Fault);
            }

            return await base.PageAsync(store, folder, after, continuation);
        }
    }

    public sealed class DirectoryBucket(Server server) : MemoryS3Tests(server)
    {
        private protected override S3Options Configure(S3Options options) =>
            options with { Bucket = S3Names.DirectoryBucket };
    }

    public sealed class BehindASlowLink(Server server) : MemoryS3Tests(server), IDisposable
    {
        private SlowLink? link;

        public void Dispose() => link?.Dispose();

        private protected override S3Options Configure(S3Options options)
        {
            link ??= new SlowLink(options.Endpoint!, bytesPerSecond: 50_000_000);
            return options with { Endpoint = link.Endpoint };
        }
    }
}

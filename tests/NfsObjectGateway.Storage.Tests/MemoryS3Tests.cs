using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

/// <summary>Other tests and the benchmark stand on the in-memory server, so it meets the contract too.</summary>
public sealed class MemoryS3Tests(MemoryS3Tests.Server server) : StoreContract, IClassFixture<MemoryS3Tests.Server>
{
    private protected override async Task<IObjectStore> OpenAsync(string prefix) =>
        new S3Store((await server.Started).Options(prefix));

    public sealed class Server : IAsyncDisposable
    {
        internal Task<MemoryS3Server> Started { get; } = MemoryS3Server.StartAsync();

        public async ValueTask DisposeAsync() => await (await Started).DisposeAsync();
    }
}

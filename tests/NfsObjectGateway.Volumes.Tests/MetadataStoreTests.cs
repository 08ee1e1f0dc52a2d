using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class MetadataStoreTests
{
    private const int Mebibyte = 1 << 20;

    [Theory]
    [InlineData(true, false)]
    [InlineData(true, true)]
    [InlineData(false, false)]
    [InlineData(false, true)]
    public void Only_a_scratch_database_writes_a_large_transaction_before_its_commit(bool isScratch, bool tookImage)
    {
        using var folder = new Scratch();
        using var metadata = MetadataStore.Open(folder["metadata.db"], new MemoryBudget(Mebibyte), isScratch);
        if (tookImage)
        {
            MetadataStore.Open(folder["image.db"], new MemoryBudget(Mebibyte)).Dispose();
            metadata.Replace(folder["image.db"], metadata.Local);
        }

        var before = new FileInfo(metadata.LogPath).Length;
        var set = new ChangeSet(1, default, [new PutInline(ChunkId.Inline(1), new byte[2 * Mebibyte])]);

        metadata.Apply(new EncodedSet(set, ChangeCodec.Encode(set)));

        Assert.Equal(isScratch, new FileInfo(metadata.LogPath).Length > before + Mebibyte);
    }
}

using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;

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

        var before = new FileInfo(metadata.WalPath).Length;
        var set = new ChangeSet(1, default, [new PutInline(ChunkId.Inline(1), new byte[2 * Mebibyte])]);

        metadata.Apply(new EncodedSet(set, ChangeCodec.Encode(set)));

        Assert.Equal(isScratch, new FileInfo(metadata.WalPath).Length > before + Mebibyte);
    }

    [Fact]
    public async Task A_long_replay_commits_on_the_way_and_ends_with_every_change()
    {
        await using var writer = await TestVolume.StartAsync(
            options => options with { Durability = Durability.Bucket, Tuning = new() { SetsInCommit = 2 } });
        for (var file = 0; file < 100; file++)
        {
            await writer.Files.MakeAsync($"{file}");
        }

        await writer.CrashAsync();
        using var folder = new Scratch();
        using var site = await VolumeSite.OpenAsync(writer.Beside(), writer.Environment, write: false, Cancel);
        using var metadata = MetadataStore.Open(folder["metadata.db"], site.Options.Budget);
        List<int> uncommitted = [];
        bool Note(ChangeSet set)
        {
            uncommitted.Add(metadata.UncommittedSets);
            return true;
        }

        var head = writer.Store.Keys().Count(key => key.StartsWith("log/", StringComparison.Ordinal));
        await new Replay(site, metadata) { Accept = Note }.ToAsync(head, Cancel);

        Assert.InRange(uncommitted.Max(), 16, 20);
        Assert.Equal((101, false), (metadata.Tables.Counters[Counter.Files], metadata.HasUncommitted));
    }
}

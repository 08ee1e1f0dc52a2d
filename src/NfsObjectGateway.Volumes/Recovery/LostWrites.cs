using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Names the files whose staged data is lost, and gives them back the bytes that it had replaced.</summary>
/// <remarks>
/// A range that held nothing before goes on naming the lost frames. So it gives EIO, and never zeros.
/// </remarks>
internal sealed class LostWrites(VolumeSite site, MetadataStore metadata, EpochCounter ids, List<MendedChunk> lost)
{
    private const int MostPathsNamed = 20;

    private readonly Tables tables = metadata.Tables;
    private readonly List<Change> changes = [];

    public async Task RecordAsync(CancellationToken cancellation)
    {
        // The outbox is applied once more, to a copy, which then shows what each lost write replaced.
        using var replayed = await new Restorer(site, null).UpToDamageAsync(cancellation);
        foreach (var encoded in metadata.ReadOutbox())
        {
            if (encoded.Set.Number == replayed.Metadata.Tables.LastChange + 1 && encoded.Set.Changes is not [RollBack])
            {
                PutBackWhatWasReplaced(encoded.Set, replayed.Metadata.Tables);
                replayed.Metadata.Apply(encoded);
            }
        }

        MarkFilesChanged();
        var names = replayed.Metadata.NewCheck();
        var reported = tables.Records.DamageReports().ConvertAll(report => report.Subject);
        foreach (var report in lost.Select(chunk => Describe(chunk, names)))
        {
            if (!reported.Contains(report.Subject))
            {
                site.Environment.Logger.Lost(report.Text);
                changes.Add(report.Put());
            }
        }

        // Once a chunk is in the bucket, no later start could tell that part of it was lost.
        metadata.Append(changes, site.Environment.Now);
        await metadata.CommitDurablyAsync(site.Environment.Disk);
        foreach (var chunk in lost)
        {
            await chunk.UploadAsync(cancellation);
        }
    }

    /// <summary>The parts of an extent that lie in lost frames.</summary>
    private static IEnumerable<Extent> LostParts(Extent extent, MendedChunk chunk)
    {
        var shift = extent.Offset - extent.ChunkOffset;
        var end = Chunk.FramesIn(extent.ChunkOffset + extent.Length);
        for (var frame = extent.ChunkOffset / Chunk.FrameSize; frame < end; frame++)
        {
            if (!chunk.IsSound[frame])
            {
                yield return extent.Clip(
                    shift + chunk.Chunk.PlainStart(frame), shift + chunk.Chunk.PlainStart(frame + 1));
            }
        }
    }

    private void PutBackWhatWasReplaced(ChangeSet set, Tables before)
    {
        if (set.Changes is not [PutChunk put, ..]
            || lost.Find(other => other.Chunk.Id == put.Chunk.Id) is not { } chunk)
        {
            return;
        }

        foreach (var (inode, written) in set.Changes.OfType<PutExtent>())
        {
            var stillCurrent = LostParts(written, chunk)
                .SelectMany(part => tables.Map.Within(inode, part.Offset, part.End))
                .Where(now => now.Chunk == written.Chunk
                    && now.Offset - now.ChunkOffset == written.Offset - written.ChunkOffset);
            foreach (var old in stillCurrent.SelectMany(now => before.Map.Within(inode, now.Offset, now.End)))
            {
                PutBack(inode, old, before);
            }
        }
    }

    private void PutBack(InodeId inode, Extent old, Tables before)
    {
        if (old.Chunk.IsInline)
        {
            var (id, data) = (ChunkId.Inline(ids.Next()), new byte[old.Length]);
            if (before.Inlines.TryRead(old.Chunk, old.ChunkOffset, data))
            {
                changes.Add(new PutInline(id, data));
                changes.Add(new PutExtent(inode, old with { Chunk = id, ChunkOffset = 0 }));
            }
        }
        else if (old.Chunk.IsOriginal && before.Originals.Find(old.Chunk) is { } original)
        {
            changes.Add(new PutOriginal(original));
            changes.Add(new PutExtent(inode, old));
        }
        else if (tables.Chunks.Find(old.Chunk) is not null)
        {
            changes.Add(new PutExtent(inode, old));
        }
    }

    // Clients must not go on trusting what they have cached of the lost bytes.
    private void MarkFilesChanged()
    {
        var files = changes.OfType<PutExtent>().Select(put => put.Inode).Distinct().ToList();
        foreach (var file in files.Select(id => tables.Inodes.Get(id)))
        {
            var ctime = new Timestamp(Math.Max(site.Environment.Now.Value, file.Ctime.Value + 2));
            changes.Add(new PutInode(file with { Ctime = ctime, Change = (ulong)ids.Epoch << EpochCounter.Bits }));
        }
    }

    private DamageReport Describe(MendedChunk chunk, ConsistencyCheck names)
    {
        var key = Keys.Chunk(chunk.Chunk.Id);
        var paths = tables.Extents.Using(chunk.Chunk.Id, int.MaxValue)
            .Where(user => LostParts(user.Extent, chunk).Any())
            .Select(user => user.Inode)
            .Distinct()
            .SelectMany(names.PathsOf)
            .ToList();
        var more = paths.Count > MostPathsNamed ? $" and {paths.Count - MostPathsNamed} more" : "";
        var harm = paths.Count == 0
            ? "No present file needs it."
            : $"Writes to {string.Join(", ", paths.Take(MostPathsNamed))}{more} are lost. Those ranges hold what they "
                + "did before, or give EIO.";
        return new DamageReport(key, $"Data for {key} was damaged or deleted before its upload. {harm}", IsLoss: true);
    }
}

using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The one place where changes take effect, for live calls, recovery and followers alike.</summary>
internal sealed class ChangeApplier(Database database, Tables tables)
{
    private readonly CounterTable counters = tables.Counters;

    // What one set adds to or takes from each chunk. It is settled last, as a set may move the only extent.
    private readonly Dictionary<ChunkId, long> liveBytes = [];

    /// <remarks>For a roll-back, its image must be attached as <c>image</c>.</remarks>
    public void Apply(ChangeSet set)
    {
        if (set.Number != tables.LastChange + 1)
        {
            throw new MetadataException(
                MetadataFault.Damage, $"Change set {set.Number} cannot follow {tables.LastChange}");
        }

        liveBytes.Clear();
        for (var i = 0; i < set.Changes.Count; i++)
        {
            Apply(set.Changes[i], set);
        }

        foreach (var (chunk, bytes) in liveBytes)
        {
            Settle(chunk, bytes, set);
        }

        counters[Counter.LastChange] = set.Number;
        counters[Counter.LastChangeTime] = set.Time.Value;
    }

    private void Settle(ChunkId chunk, long bytes, ChangeSet set)
    {
        if (chunk is { IsInline: false, IsOriginal: false })
        {
            tables.Chunks.AddLive(chunk, bytes, set);
        }
        else if (bytes <= 0 && chunk.IsOriginal)
        {
            tables.Originals.DeleteIfDead(chunk);
        }
        else if (bytes <= 0)
        {
            counters[Counter.InlineBytes] -= tables.Inlines.DeleteIfDead(chunk);
        }
    }

    private void Apply(Change change, ChangeSet set)
    {
        switch (change)
        {
            case PutInode(var inode):
                Put(inode);
                break;
            case SetAcls(var inode, var acls):
                tables.Inodes.SetAcls(inode, acls);
                break;
            case DeleteInode(var inode):
                Delete(inode);
                break;
            case PutEntry(var directory, var name, var cookie, var inode):
                tables.Entries.Put(directory, name, new Entry(inode, cookie));
                break;
            case DeleteEntry(var directory, var name):
                tables.Entries.Delete(directory, name);
                break;
            case PutExtent(var inode, var extent):
                UnmapIfAny(inode, extent.Offset, extent.End);
                Map(inode, extent);
                break;
            case DeleteExtents(var inode, var start, var end):
                Unmap(inode, start, end);
                break;
            case PutSplice(var splice):
                tables.Splices.Put(splice);
                break;
            case PutInline(var id, var data):
                tables.Inlines.Add(id, data);
                counters[Counter.InlineBytes] += data.Length;
                AddLive(id, 0);
                break;
            case PutChunk(var chunk):
                tables.Chunks.Add(chunk, set);
                counters[Counter.StoredBytes] += chunk.StoredLength;
                break;
            case PutOriginal(var original):
                tables.Originals.Put(original);
                break;
            case PutSource(var source, var place):
                tables.Originals.PutSource(source, place);
                tables.Chunks.Forget();
                break;
            case SetImported(var source, var path, var imported):
                tables.Originals.SetImported(source, path, imported);
                break;
            case PutQuota(var quota):
                tables.Quotas.Put(quota);
                break;
            case DeleteQuota(var quota):
                tables.Quotas.Delete(quota);
                break;
            case SetMember(var inode, var quota):
                // An inode that is lost may be a member still, and must be able to leave.
                tables.Quotas.SetMember(inode, tables.Inodes.Find(inode)?.Used ?? 0, quota);
                break;
            case CondemnChunk(var id):
                counters[Counter.StoredBytes] -= tables.Chunks.Get(id).StoredLength;
                tables.Chunks.Delete(id);
                tables.History.Condemn(Keys.Chunk(id));
                break;
            case SetExtendedAttribute(var inode, var name, var value):
                tables.ExtendedAttributes.Set(inode, name, value);
                break;
            case SetRecord(var kind, var key, var value):
                tables.Records.Set(kind, key, value);
                break;
            case PutCall(var identity, var inode):
                tables.Records.PutCall(set.Number, identity, inode);
                break;
            case ForgetCalls(var upTo):
                tables.Records.ForgetCalls(set.Number, upTo);
                break;
            case PutCheckpoint(var checkpoint):
                Put(checkpoint, set);
                break;
            case CondemnCheckpoint(var id):
                Condemn(id);
                break;
            case PutSnapshot(var snapshot):
                tables.History.PutSnapshot(snapshot);
                break;
            case DeleteSnapshot(var name):
                tables.History.DeleteSnapshot(name);
                break;
            case CondemnOrphan(var key):
                tables.History.Condemn(key);
                break;
            case ForgetCondemned(var key):
                tables.History.Forget(key);
                break;
            case RaiseCounter(var counter, var value):
                counters[counter] = Math.Max(counters[counter], value);
                break;
            case RollBack(var image, var epoch):
                Put(image, set);
                ReplaceTree(epoch, set);
                break;
            default:
                throw new ArgumentOutOfRangeException(nameof(change), change, "This change has no effect defined.");
        }
    }

    private void Put(Inode inode)
    {
        var (used, extents) = (0L, 0L);
        FileAcls? acls = null;
        if (inode.Id.Value > counters[Counter.LastInode])
        {
            counters[Counter.LastInode] = inode.Id.Value;
            counters[Counter.Files]++;
        }
        else if (tables.Inodes.Find(inode.Id) is { } old)
        {
            (used, extents, acls) = (old.Used, old.Extents, old.Acls);
        }
        else
        {
            // It takes the place of a lost inode, whose extents may still be there.
            (used, extents) = tables.Extents.Total(inode.Id);
            counters[Counter.Files]++;
        }

        var isRight = inode.Used == used && inode.Extents == extents && inode.Acls == acls;
        tables.Inodes.Put(isRight ? inode : inode with { Used = used, Extents = extents, Acls = acls });
    }

    private void Delete(InodeId inode)
    {
        UnmapIfAny(inode, 0, long.MaxValue);
        tables.Quotas.SetMember(inode, tables.Inodes.Get(inode).Used, quota: default);
        if (tables.Quotas.Find(inode) is { } quota)
        {
            // Files that are open but have no name may still be its members.
            tables.Quotas.Put(quota with { State = QuotaState.Lifting });
        }

        tables.ExtendedAttributes.DeleteAll(inode);
        tables.Inodes.Delete(inode);
        counters[Counter.Files]--;
    }

    private void Map(InodeId id, Extent extent)
    {
        var merged = extent;
        if (extent is { Offset: > 0, ChunkOffset: > 0 }
            && tables.Extents.Overlapping(id, extent.Offset - 1, extent.Offset) is [var before]
            && before.Chunk == extent.Chunk
            && before.ChunkOffset + before.Length == extent.ChunkOffset)
        {
            merged = before with { Length = before.Length + extent.Length };
        }

        tables.Extents.Put(id, merged);
        AddLive(extent.Chunk, extent.Length);
        Account(id, extent.Length, merged == extent ? 1 : 0);
    }

    // A new file is spared the search for extents.
    private void UnmapIfAny(InodeId id, long start, long end)
    {
        if (tables.Inodes.Get(id) is not { Extents: 0, Used: 0 } || !tables.Splices.IsEmpty)
        {
            Unmap(id, start, end);
        }
    }

    private void Unmap(InodeId id, long start, long end)
    {
        const int Page = 4096;
        tables.Splices.Remove(id, start, end);
        while (start < end && tables.Extents.Overlapping(id, start, end, Page) is [_, ..] extents)
        {
            Cut(id, extents, start, end);
            start = extents.Count == Page ? extents[^1].End : end;
        }
    }

    /// <summary>Takes a range out of a run of extents that all overlap it.</summary>
    private void Cut(InodeId id, List<Extent> extents, long start, long end)
    {
        var (first, last) = (extents[0], extents[^1]);
        var count = -extents.Count;
        var bytes = 0L;
        tables.Extents.Delete(id, first.Offset, last.Offset + 1);
        foreach (var extent in extents)
        {
            var lost = extent.Clip(start, end).Length;
            AddLive(extent.Chunk, -lost);
            bytes -= lost;
        }

        if (first.Offset < start)
        {
            tables.Extents.Put(id, first.Clip(first.Offset, start));
            count++;
        }

        if (last.End > end)
        {
            tables.Extents.Put(id, last.Clip(end, last.End));
            count++;
        }

        Account(id, bytes, count);
    }

    private void AddLive(ChunkId chunk, long bytes) => liveBytes[chunk] = liveBytes.GetValueOrDefault(chunk) + bytes;

    private void Account(InodeId id, long bytes, int extents)
    {
        var inode = tables.Inodes.Get(id);
        tables.Inodes.Put(
            inode with { Used = Math.Max(0, inode.Used + bytes), Extents = Math.Max(0, inode.Extents + extents) });
        counters[Counter.UsedBytes] += bytes;
        tables.Quotas.Charge(tables.Quotas.Of(id), new(bytes, 0));
    }

    private void Put(Checkpoint checkpoint, ChangeSet set)
    {
        tables.History.PutCheckpoint(checkpoint, set.Number);
        counters[Counter.StoredBytes] += checkpoint.StoredBytes;
    }

    private void Condemn(CheckpointId id)
    {
        var checkpoint = tables.History.FindCheckpoint(id)
            ?? throw new MetadataException(MetadataFault.Damage, $"Checkpoint {id.Value:x16} has no record");
        tables.History.DeleteCheckpoint(id);
        counters[Counter.StoredBytes] -= checkpoint.StoredBytes;
        foreach (var key in checkpoint.ObjectKeys)
        {
            tables.History.Condemn(key);
        }
    }

    private void ReplaceTree(uint epoch, ChangeSet set)
    {
        tables.Save();
        Schema.CopyFromImage(database, Schema.Tree);

        // Clients must not take any file for one that they have cached, nor any earlier call for done.
        database.Run("UPDATE main.inodes SET change = ?1", (long)epoch << EpochCounter.Bits);
        database.Run("DELETE FROM main.calls");
        tables.Chunks.Recount(set);
        tables.Reload();
        counters[Counter.Files] = database.Scalar("SELECT count(*) FROM main.inodes") ?? 0;
        counters[Counter.UsedBytes] = database.Scalar("SELECT sum(used) FROM main.inodes") ?? 0;
        counters[Counter.InlineBytes] = database.Scalar("SELECT sum(length(data)) FROM main.inlines") ?? 0;
    }
}

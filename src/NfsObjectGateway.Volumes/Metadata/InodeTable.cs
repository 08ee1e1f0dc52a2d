using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Inodes behind a cache. A row is written once a transaction, however often its inode changes.</summary>
/// <remarks>
/// A file's ACLs lie in an extended attribute that no client can name. A bit in its stored mode says so, which spares
/// all other files the query.
/// </remarks>
internal sealed class InodeTable(Database database, int cacheSize)
{
    /// <summary>The condition of the index <c>shredded_inodes</c>.</summary>
    public const string IsShredded = "extents >= 4 AND used / extents < 131072";

    private const long NoType = 0;
    private const long HasAcls = 1 << 12;

    /// <summary>An inode with more ACL entries than this would take far more than its share of the cache.</summary>
    private const int MostLightEntries = 16;

    private static readonly byte[] AclName = "\0acl"u8.ToArray();

    private readonly RecentCache<long, Inode> cache = new(cacheSize);
    private readonly RecentCache<long, Inode> heavy = new(Math.Max(cacheSize / 64, 4));
    private readonly ExtendedAttributeTable attributes = new(database);
    private readonly Dictionary<long, Inode> unsaved = [];

    /// <param name="keep">False for a scan, which should not push the hot inodes out.</param>
    public Inode? Find(InodeId id, bool keep = true)
    {
        if (cache.TryGet(id.Value, out var inode)
            || unsaved.TryGetValue(id.Value, out inode)
            || heavy.TryGet(id.Value, out inode))
        {
            return inode;
        }

        inode = database.Of(id).Query("SELECT * FROM inodes WHERE id = ?1", id.Value).FirstOrDefault(Read);
        if (inode is not null && keep)
        {
            CacheFor(inode).Set(id.Value, inode);
        }

        return inode;
    }

    /// <summary>Finds an inode that another row names.</summary>
    public Inode Get(InodeId id) =>
        Find(id) ?? throw new MetadataException(MetadataFault.Damage, $"Inode {id.Value} is missing");

    public void Put(Inode inode)
    {
        CacheFor(inode).Set(inode.Id.Value, inode);
        unsaved[inode.Id.Value] = inode;
    }

    public void SetAcls(InodeId id, FileAcls? acls)
    {
        var inode = Get(id);
        CacheFor(inode).Remove(id.Value);
        attributes.Set(id, AclName, acls?.Encode());
        Put(inode with { Acls = acls });
    }

    public void Delete(InodeId id)
    {
        cache.Remove(id.Value);
        heavy.Remove(id.Value);
        unsaved.Remove(id.Value);
        database.Changing(id).Run("DELETE FROM inodes WHERE id = ?1", id.Value);
    }

    public List<Inode> Unlinked(InodeId after, int most)
    {
        Save();
        return database.Query(
            "SELECT * FROM inodes WHERE links = 0 AND id > ?1 ORDER BY id LIMIT ?2", after.Value, most)
            .ToList(Read);
    }

    /// <summary>The next files, by their number of extents, whose extents are small on average.</summary>
    public List<Inode> Shredded((long Extents, InodeId Id) after, int most)
    {
        Save();
        return database.Query(
            $"""
            SELECT * FROM inodes INDEXED BY shredded_inodes
            WHERE {IsShredded} AND (extents, id) > (?1, ?2) AND links > 0
            ORDER BY extents, id LIMIT ?3
            """,
            after.Extents,
            after.Id.Value,
            most).ToList(Read);
    }

    public void Save()
    {
        foreach (var inode in unsaved.Values)
        {
            var type = inode.IsDamaged ? NoType : (long)inode.Type;
            var mode = (long)inode.Mode | (inode.Acls is null ? 0 : HasAcls);
            database.Changing(inode.Id).Query(
                    "REPLACE INTO inodes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                    inode.Id.Value, inode.Birth, type, mode, inode.Links, inode.Uid, inode.Gid,
                    inode.Size, inode.Used, inode.Extents, ((long)inode.Device.Major << 32) | inode.Device.Minor,
                    inode.Atime.Value, inode.Mtime.Value, inode.Ctime.Value, inode.Btime.Value, (long)inode.Change,
                    inode.Parent.Value, inode.NextCookie)
                .Bind(19, (long?)inode.CreateVerifier)
                .BindOptional(20, inode.Target)
                .Run();
        }

        unsaved.Clear();
    }

    /// <summary>Drops all that is in memory, saved or not.</summary>
    public void Forget()
    {
        cache.Clear();
        heavy.Clear();
        unsaved.Clear();
    }

    private RecentCache<long, Inode> CacheFor(Inode inode) => inode.Acls?.EntryCount > MostLightEntries ? heavy : cache;

    private Inode WithAcls(Inode inode)
    {
        try
        {
            if (AclCodec.Decode(attributes.Find(inode.Id, AclName)) is { } acls)
            {
                return inode with { Acls = acls };
            }
        }
        catch (DamageException)
        {
            // It is as good as missing.
        }

        return inode with { Mode = inode.Mode & ~Acl.GroupAndOtherBits };
    }

    private Inode Read(Query row)
    {
        var inode = ReadAsStored(row);
        if ((row.Number(3) & HasAcls) != 0)
        {
            inode = WithAcls(inode);
        }

        var hasType = inode.Type is >= FileType.Regular and <= FileType.Fifo;

        // Only a directory has both of these. As a damaged file it could be removed with all that it holds.
        if (!hasType && inode.Parent != default && inode.NextCookie > 0)
        {
            return inode with { Type = FileType.Directory };
        }

        var lacksTarget = inode is { Type: FileType.SymbolicLink, Target: null };
        var lacksSize = inode is { IsDirectory: false, Size: < 0 };
        return hasType && !lacksTarget && !lacksSize ? inode : inode.AsDamaged();
    }

    private static Inode ReadAsStored(Query row) => new()
    {
        Id = new(row.Number(0)),
        Birth = (uint)row.Number(1),
        Type = (FileType)row.Number(2),
        Mode = (UnixFileMode)row.Number(3) & Inode.ModeBits,
        Links = (uint)row.Number(4),
        Uid = (uint)row.Number(5),
        Gid = (uint)row.Number(6),
        Size = row.Number(7),
        Used = row.Number(8),
        Extents = row.Number(9),
        Device = new((uint)(row.Number(10) >> 32), (uint)row.Number(10)),
        Atime = new(row.Number(11)),
        Mtime = new(row.Number(12)),
        Ctime = new(row.Number(13)),
        Btime = new(row.Number(14)),
        Change = (ulong)row.Number(15),
        Parent = new(row.Number(16)),
        NextCookie = row.Number(17),
        CreateVerifier = row.IsNull(18) ? null : (ulong)row.Number(18),
        Target = row.IsNull(19) ? null : row.Bytes(19),
    };
}

using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The tables. A checkpoint is an image of them, so they are part of the stored format.</summary>
internal static class Schema
{
    /// <summary>The tables that a roll-back replaces.</summary>
    public static readonly string[] Tree =
    [
        "inodes", "entries", "extents", "splices", "inlines", "extended_attributes", "originals", "imported", "quotas",
        "members",
    ];

    /// <summary>The tables that a roll-back keeps.</summary>
    public static readonly string[] Bookkeeping =
        ["counters", "chunks", "checkpoints", "snapshots", "condemned", "fences", "records", "calls", "sources"];

    /// <summary>The tables that belong to one gateway.</summary>
    public static readonly string[] Local = ["outbox", "local"];

    private const string Tables = $"""
        CREATE TABLE inodes (
            id INTEGER PRIMARY KEY, birth INTEGER, type INTEGER, mode INTEGER, links INTEGER, uid INTEGER,
            gid INTEGER, size INTEGER, used INTEGER, extents INTEGER, device INTEGER, atime INTEGER, mtime INTEGER,
            ctime INTEGER, btime INTEGER, change INTEGER, parent INTEGER, next_cookie INTEGER, verifier INTEGER,
            target BLOB);
        CREATE INDEX unlinked_inodes ON inodes (id) WHERE links = 0;
        CREATE INDEX shredded_inodes ON inodes (extents, id) WHERE {InodeTable.IsShredded};
        CREATE TABLE entries (
            directory INTEGER, name BLOB, cookie INTEGER, inode INTEGER,
            PRIMARY KEY (directory, name)) WITHOUT ROWID;
        -- With the inode in it, a listing reads this index in order and never seeks in the table.
        CREATE INDEX entries_by_cookie ON entries (directory, cookie, inode);
        CREATE TABLE extents (
            inode INTEGER, offset INTEGER, length INTEGER, chunk INTEGER, chunk_offset INTEGER,
            PRIMARY KEY (inode, offset)) WITHOUT ROWID;
        CREATE INDEX extents_by_chunk ON extents (chunk);
        CREATE TABLE splices (
            inode INTEGER, start INTEGER, stop INTEGER, source INTEGER, shift INTEGER,
            PRIMARY KEY (inode, start)) WITHOUT ROWID;
        CREATE INDEX borrowers ON splices (inode) WHERE source != 0;
        CREATE INDEX lenders ON splices (source) WHERE source != 0;
        CREATE TABLE inlines (id INTEGER PRIMARY KEY, checksum INTEGER, data BLOB);
        CREATE TABLE extended_attributes (inode INTEGER, name BLOB, value BLOB, PRIMARY KEY (inode, name));

        CREATE TABLE originals (
            id INTEGER PRIMARY KEY, source INTEGER, key TEXT, etag TEXT, size INTEGER, piece_size INTEGER);
        CREATE TABLE imported (
            source INTEGER, path BLOB, inode INTEGER, birth INTEGER, original INTEGER, version INTEGER,
            PRIMARY KEY (source, path)) WITHOUT ROWID;
        CREATE TABLE sources (id INTEGER PRIMARY KEY, place BLOB);

        CREATE TABLE quotas (
            directory INTEGER PRIMARY KEY, parent INTEGER, most_bytes INTEGER, most_files INTEGER, state INTEGER,
            bytes INTEGER, files INTEGER);
        CREATE TABLE members (inode INTEGER PRIMARY KEY, quota INTEGER);
        CREATE INDEX members_by_quota ON members (quota);

        CREATE TABLE counters (id INTEGER PRIMARY KEY, value INTEGER);
        CREATE TABLE chunks (
            id INTEGER PRIMARY KEY, length INTEGER, live INTEGER, born INTEGER, died INTEGER, died_time INTEGER,
            frame_ends BLOB);
        CREATE INDEX dead_chunks ON chunks (died_time, id) WHERE live = 0;
        CREATE INDEX wasteful_chunks ON chunks (id) WHERE {ChunkTable.IsWasteful};
        CREATE TABLE checkpoints (id INTEGER PRIMARY KEY, named INTEGER, manifest BLOB);
        CREATE TABLE snapshots (name TEXT PRIMARY KEY, checkpoint INTEGER, change INTEGER, time INTEGER);
        CREATE TABLE condemned (key TEXT PRIMARY KEY) WITHOUT ROWID;
        CREATE TABLE fences (sequence INTEGER PRIMARY KEY);
        CREATE TABLE records (kind TEXT, key BLOB, value BLOB, PRIMARY KEY (kind, key));
        CREATE TABLE calls (slot INTEGER PRIMARY KEY, identity INTEGER, inode INTEGER);

        -- These two belong to one gateway, and are empty in a checkpoint.
        CREATE TABLE outbox (number INTEGER PRIMARY KEY, checksum INTEGER, changes BLOB);
        CREATE TABLE local (id INTEGER PRIMARY KEY, checksum INTEGER, state BLOB);
        """;

    public static void Create(Database database) =>
        database.Execute($"BEGIN; {Tables} PRAGMA user_version = {VolumeMarker.Format}; COMMIT;");

    /// <summary>Replaces tables by those of the database that is attached as <c>image</c>.</summary>
    /// <remarks>A format only ever adds tables, and one that an older image lacks is left empty.</remarks>
    public static void CopyFromImage(Database database, IEnumerable<string> tables)
    {
        var present = database.Query("SELECT name FROM image.sqlite_schema").ToList(row => row.Text(0));
        foreach (var table in tables)
        {
            database.Execute($"DELETE FROM main.{table}");
            if (present.Contains(table))
            {
                database.Execute($"INSERT INTO main.{table} SELECT * FROM image.{table}");
            }
        }
    }

    public static bool IsOlderFormat(string path)
    {
        using var database = new Database(path);
        return database.Scalar("PRAGMA user_version") is >= VolumeMarker.FirstFormat and < VolumeMarker.Format;
    }

    public static void Verify(Database database)
    {
        var format = database.Scalar("PRAGMA user_version");
        if (format != VolumeMarker.Format || !database.HasChecksums)
        {
            // The volume's own format has been accepted by now, and a newer release changes that one first.
            throw new MetadataException(MetadataFault.Damage, $"{database.Path} has a wrong header (format {format})");
        }
    }
}

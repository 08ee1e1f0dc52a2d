using NfsObjectGateway.Volumes.Runtime;
using SQLitePCL;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>One SQLite connection with its prepared statements. It is not thread-safe.</summary>
/// <remarks>It uses the native calls directly, because ADO.NET allocates more than a lookup costs.</remarks>
internal sealed class Database : IDisposable
{
    private readonly sqlite3 handle;
    private readonly Dictionary<string, sqlite3_stmt> statements = new(ReferenceEqualityComparer.Instance);

    static Database()
    {
        Batteries_V2.Init();

        // Counting its memory would put every allocation of every connection behind one mutex.
        raw.sqlite3_config(raw.SQLITE_CONFIG_MEMSTATUS, 0);
        PageChecksums.Register();
    }

    /// <param name="readsDamagedPages">Whether a page that fails its checksum is read all the same.</param>
    public Database(string path, bool readsDamagedPages = false)
    {
        Path = path;
        var isNew = !File.Exists(path);
        if (isNew)
        {
            // SQLite gives its journal files the mode of this one.
            LocalDisk.OpenPrivate(path, FileMode.CreateNew).Dispose();
        }

        var vfs = readsDamagedPages ? PageChecksums.Lenient : PageChecksums.Strict;
        var code = raw.sqlite3_open_v2(path, out handle, raw.SQLITE_OPEN_READWRITE | raw.SQLITE_OPEN_NOMUTEX, vfs);
        if (code != raw.SQLITE_OK)
        {
            var failure = Failure(code);
            handle.Dispose();
            throw failure;
        }

        if (isNew)
        {
            PageChecksums.Reserve(handle);
        }

        // Otherwise a statement whose LIMIT is a parameter is compiled again each time that is bound.
        const int StablePlans = 1007;
        Check(raw.sqlite3_db_config(handle, StablePlans, 1, out _));
    }

    public string Path { get; }

    public bool HasChecksums => PageChecksums.AreReserved(handle);

    public bool IsInTransaction => raw.sqlite3_get_autocommit(handle) == 0;

    /// <summary>How many rows this connection has written or deleted. It wraps around.</summary>
    public int RowsChanged => raw.sqlite3_total_changes(handle);

    /// <summary>Runs statements that take no arguments.</summary>
    public void Execute(string script) => Check(raw.sqlite3_exec(handle, script));

    /// <param name="sql">A constant: its statement is kept for the life of the connection.</param>
    public Query Query(string sql, params ReadOnlySpan<long> arguments)
    {
        if (!statements.TryGetValue(sql, out var statement))
        {
            Check(raw.sqlite3_prepare_v2(handle, sql, out statement));
            statements[sql] = statement;
        }

        var query = new Query(this, statement);
        for (var i = 0; i < arguments.Length; i++)
        {
            query.Bind(i + 1, arguments[i]);
        }

        return query;
    }

    public void Run(string sql, params ReadOnlySpan<long> arguments) => Query(sql, arguments).Run();

    /// <summary>The first column of the first row, or null if there is none or it is NULL.</summary>
    public long? Scalar(string sql, params ReadOnlySpan<long> arguments)
    {
        using var row = Query(sql, arguments);
        return row.Next() && !row.IsNull(0) ? row.Number(0) : null;
    }

    public void Attach(string path, string name) => Query("ATTACH ?1 AS ?2").Bind(1, path).Bind(2, name).Run();

    /// <summary>Copies the write-ahead log into the database, as far as readers allow.</summary>
    /// <returns>Whether all of it was copied.</returns>
    public bool CopyWal()
    {
        var code =
            raw.sqlite3_wal_checkpoint_v2(handle, "main", raw.SQLITE_CHECKPOINT_PASSIVE, out var all, out var done);
        if (code == raw.SQLITE_BUSY)
        {
            return false;
        }

        Check(code);
        return all == done;
    }

    /// <summary>The pages that this connection has written since the last call.</summary>
    public int TakePagesWritten()
    {
        Check(raw.sqlite3_db_status(handle, raw.SQLITE_DBSTATUS_CACHE_WRITE, out var pages, out _, 1));
        return pages;
    }

    public void Check(int code)
    {
        if (code != raw.SQLITE_OK)
        {
            throw Failure(code);
        }
    }

    public MetadataException Failure(int code)
    {
        var detail = raw.sqlite3_extended_errcode(handle);
        if (detail == PageChecksums.Mismatch)
        {
            return new MetadataException(MetadataFault.Damage, $"{Path}: a page fails its checksum");
        }

        var fault = (code & 0xff) switch
        {
            _ when detail == raw.SQLITE_IOERR_FSYNC => MetadataFault.Fsync,
            raw.SQLITE_FULL or raw.SQLITE_IOERR or raw.SQLITE_CANTOPEN or raw.SQLITE_READONLY or raw.SQLITE_NOMEM
                or raw.SQLITE_BUSY or raw.SQLITE_PERM or raw.SQLITE_PROTOCOL => MetadataFault.Disk,
            _ => MetadataFault.Damage,
        };
        return new MetadataException(fault, $"{Path}: {raw.sqlite3_errmsg(handle).utf8_to_string()}");
    }

    public void Dispose()
    {
        foreach (var statement in statements.Values)
        {
            statement.Dispose();
        }

        handle.Dispose();
    }
}

using NfsObjectGateway.Volumes.Runtime;
using SQLitePCL;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>One SQLite connection with its prepared statements. It is not thread-safe.</summary>
/// <remarks>It uses the native calls directly, because ADO.NET allocates more than a lookup costs.</remarks>
internal sealed class Database : IDisposable
{
    private readonly sqlite3 handle;
    private readonly Dictionary<string, sqlite3_stmt> statements = new(ReferenceEqualityComparer.Instance);

    // The files whose rows the open transaction has changed.
    private readonly HashSet<InodeId> changed = [];
    private Database? second;
    private bool isCommitting;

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

        // Otherwise a page of the schema that fails its checksum would pass for a failing disk.
        Check(raw.sqlite3_extended_result_codes(handle, 1));

        // Otherwise a statement whose LIMIT is a parameter is compiled again each time that is bound.
        const int StablePlans = 1007;
        Check(raw.sqlite3_db_config(handle, StablePlans, 1, out _));
    }

    public string Path { get; }

    public bool HasChecksums => PageChecksums.AreReserved(handle);

    public bool IsInTransaction => raw.sqlite3_get_autocommit(handle) == 0;

    /// <summary>How many rows this connection has written or deleted. It wraps around.</summary>
    public int RowsChanged => raw.sqlite3_total_changes(handle);

    /// <summary>The connection for a row that never changes, and that a row from <see cref="Of"/> has named.</summary>
    public Database OfNamedRow => isCommitting ? second ??= OpenSecond() : this;

    /// <summary>The connection on which to read a file's rows.</summary>
    /// <remarks>
    /// During a commit that is a second one. It may see the state before or after, which is the same for a file that
    /// the transaction has left alone.
    /// </remarks>
    /// <exception cref="NeedsLockException">The file's rows are being committed.</exception>
    public Database Of(InodeId file) =>
        isCommitting && changed.Contains(file) ? throw new NeedsLockException() : OfNamedRow;

    /// <summary>The connection on which to change a file's rows.</summary>
    public Database Changing(InodeId file)
    {
        changed.Add(file);
        return this;
    }

    /// <summary>Commits the open transaction.</summary>
    /// <param name="readers">Is opened meanwhile, if given.</param>
    public void Commit(SideDoor? readers = null)
    {
        isCommitting = true;
        try
        {
            (readers ?? new()).OpenDuring(() => Check(raw.sqlite3_exec(handle, "COMMIT")));
            changed.Clear();
        }
        finally
        {
            isCommitting = false;
        }
    }

    /// <summary>Runs statements that take no arguments.</summary>
    public void Execute(string script) => Check(raw.sqlite3_exec(handle, script));

    /// <param name="sql">A constant: its statement is kept for the life of the connection.</param>
    public Query Query(string sql, params ReadOnlySpan<long> arguments)
    {
        if (isCommitting)
        {
            throw new NeedsLockException();
        }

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
        if ((code & 0xff) == raw.SQLITE_BUSY)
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

        second?.Dispose();
        handle.Dispose();
    }

    private Database OpenSecond()
    {
        var opened = new Database(Path);
        try
        {
            opened.Execute("PRAGMA query_only = ON; PRAGMA cache_size = 256; PRAGMA trusted_schema = OFF");
            return opened;
        }
        catch
        {
            opened.Dispose();
            throw;
        }
    }
}

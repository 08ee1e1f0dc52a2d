using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A change set that is applied, with its bytes.</summary>
internal sealed record EncodedSet(ChangeSet Set, byte[] Bytes)
{
    public static EncodedSet Decode(byte[] bytes) => new(ChangeCodec.Decode(bytes), bytes);
}

/// <summary>The SQLite database, and its transactions. It is not thread-safe.</summary>
/// <remarks>
/// One transaction is always open, so a change is visible as soon as it is applied, and many calls share a commit.
/// A commit only writes: the owner makes it durable by syncing <see cref="WalPath"/>, and needs no lock for that.
/// </remarks>
internal sealed class MetadataStore : IDisposable
{
    private readonly Database database;
    private readonly ChangeApplier applier;
    private readonly List<EncodedSet> uncommitted = [];
    private readonly List<long> uncommittedFences = [];
    private Database? copier;
    private LocalState savedLocal;
    private bool isBroken;
    private long commits;
    private int committedRows;

    private MetadataStore(Database database, MemoryBudget memory)
    {
        this.database = database;
        Tables = new Tables(database, memory);
        applier = new ChangeApplier(database, Tables);
        Tables.Reload();
        Local = savedLocal = LocalTables.ReadState(database);
        commits = LocalTables.ReadCommits(database);
        Receipt = new Receipt(database.Path);
    }

    public Tables Tables { get; }

    /// <summary>Saved with the next commit, which also drops from the outbox what its position has passed.</summary>
    public LocalState Local { get; set; }

    /// <summary>Whether it is thrown away if a change fails. Only then may a transaction outgrow memory.</summary>
    public bool IsScratch { get; private init; }

    public Receipt Receipt { get; }

    /// <summary>How often this database has been committed. It needs no lock.</summary>
    public long Commits => Volatile.Read(ref commits);

    public string Path => database.Path;

    public string WalPath => database.Path + "-wal";

    public long UncommittedBytes { get; private set; }

    public int UncommittedSets => uncommitted.Count;

    public int UncommittedRows => unchecked(database.RowsChanged - committedRows);

    public bool HasUncommitted => uncommitted.Count > 0 || !ReferenceEquals(Local, savedLocal);

    /// <summary>The pages in the write-ahead log that may not be in the database yet.</summary>
    public long WalPages { get; private set; }

    /// <summary>Opens a database, or makes an empty one where there is no file.</summary>
    public static MetadataStore Open(string path, MemoryBudget memory, bool isScratch = false)
    {
        var spill = isScratch ? $"-{Math.Max(64, memory.SqliteBytes >> 9)}" : "OFF";
        var isNew = !File.Exists(path);
        var database = new Database(path);
        try
        {
            // Without spilling only a commit writes, so a full disk cannot fail a change half-way.
            database.Execute($"""
                PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0;
                PRAGMA journal_size_limit = {64 << 20}; PRAGMA temp_store = MEMORY; PRAGMA secure_delete = OFF;
                PRAGMA cache_spill = {spill}; PRAGMA cache_size = -{Math.Max(64, memory.SqliteBytes >> 10)};
                PRAGMA trusted_schema = OFF;
                """);
            if (isNew)
            {
                Schema.Create(database);
            }

            Schema.Verify(database);
            database.Execute("BEGIN");
            return new MetadataStore(database, memory) { IsScratch = isScratch };
        }
        catch
        {
            database.Dispose();
            throw;
        }
    }

    public void Apply(EncodedSet encoded)
    {
        Guarded(() => applier.Apply(encoded.Set));
        uncommitted.Add(encoded);
        UncommittedBytes += encoded.Bytes.Length;
    }

    /// <summary>Adds a change set to the outbox of a volume that is not open yet.</summary>
    public void Append(IReadOnlyList<Change> changes, Timestamp now)
    {
        var time = new Timestamp(Math.Max(now.Value, Tables.Counters[Counter.LastChangeTime]));
        var set = new ChangeSet(Tables.LastChange + 1, time, changes);
        Apply(new EncodedSet(set, ChangeCodec.Encode(set)));
    }

    /// <summary>Puts back in the outbox a set that the tables hold already.</summary>
    public void RestoreToOutbox(EncodedSet encoded) => LocalTables.AddToOutbox(database, encoded);

    /// <summary>Applies and commits a roll-back, whose image has been downloaded.</summary>
    public void ApplyRollBack(EncodedSet encoded, string image) => WithImage(image, () => Apply(encoded));

    /// <summary>Takes on, and commits, all the content of another database.</summary>
    public void Replace(string image, LocalState state) => WithImage(image, () =>
    {
        Schema.CopyFromImage(database, Schema.Tree.Concat(Schema.Bookkeeping));
        Tables.Reload();
        Local = state;
    });

    /// <inheritdoc cref="HistoryRemoval.Run"/>
    public void RemoveHistory(long fence) => Guarded(() => HistoryRemoval.Run(database, Tables, fence));

    public void AddFence(long sequence) => uncommittedFences.Add(sequence);

    /// <summary>Gives the committed change sets that the log may not hold yet.</summary>
    public List<EncodedSet> ReadOutbox() => LocalTables.ReadOutbox(database);

    /// <param name="readers">Is opened while SQLite writes, if given.</param>
    /// <returns>
    /// Null, or why the disk took nothing. Then all changes are still applied, and wait for the next try.
    /// </returns>
    public MetadataException? TryCommit(SideDoor? readers = null)
    {
        MetadataException? failure = null;
        Guarded(() =>
        {
            try
            {
                Save();
                database.Commit(readers);
            }
            catch (MetadataException error) when (error.Fault == MetadataFault.Disk)
            {
                failure = error;
                ApplyAgain();
                return;
            }

            database.Execute("BEGIN");
            Committed();
        });
        return failure;
    }

    public void Commit()
    {
        if (TryCommit() is { } failure)
        {
            throw failure;
        }
    }

    /// <summary>Commits and syncs the metadata of a volume that is not open yet.</summary>
    public async Task CommitDurablyAsync(IDisk disk)
    {
        Commit();
        await disk.SyncAsync(WalPath);

        // This writes again any page that a failed fsync in the last run left only in the kernel's memory.
        RestartWal();
    }

    /// <summary>Copies the write-ahead log into the database. It may run beside any other call but itself.</summary>
    public bool CopyWal()
    {
        try
        {
            if (copier is null)
            {
                copier = new Database(Path);
                copier.Execute("PRAGMA synchronous = NORMAL; PRAGMA cache_size = 16");
                Schema.Verify(copier);
            }

            // SQLite syncs the log before it copies from it.
            var committed = Commits;
            var isCopied = copier.CopyWal();
            if (isCopied && !IsScratch)
            {
                Receipt.Raise(committed);
            }

            return isCopied;
        }
        catch (MetadataException error) when (error.Fault == MetadataFault.Disk)
        {
            // All is still in the write-ahead log. If that cannot grow either, the next commit reports it.
            return false;
        }
    }

    /// <summary>Right after a commit, copies the rest of the log, so that the next commit starts it over.</summary>
    public bool RestartWal()
    {
        var isCopied = CopyWal();
        WalPages = isCopied ? 0 : WalPages;
        return isCopied;
    }

    /// <summary>Looks for damage in SQLite's own structure. It reads the whole file.</summary>
    public void CheckStructure()
    {
        if (database.Query("PRAGMA quick_check(1)").FirstOrDefault(row => row.Text(0)) is not "ok" and var finding)
        {
            throw new MetadataException(MetadataFault.Damage, $"{Path}: {finding?.ReplaceLineEndings(" ")}");
        }
    }

    public List<string> FindFlaws()
    {
        Tables.Save();
        return ImageFlaws.Find(database);
    }

    public ConsistencyCheck NewCheck()
    {
        Tables.Save();
        return new ConsistencyCheck(database, Tables);
    }

    /// <summary>Closes the database, and drops what was not committed.</summary>
    public void Dispose()
    {
        Receipt.Dispose();
        copier?.Dispose();
        database.Dispose();
    }

    private void WithImage(string image, Action step) => Guarded(() =>
    {
        Save();
        database.Execute("COMMIT");
        database.Attach(image, "image");
        database.Execute("PRAGMA cache_spill = ON; BEGIN");
        Committed();
        step();
        Save();
        database.Execute($"COMMIT; DETACH image; PRAGMA cache_spill = {(IsScratch ? "ON" : "OFF")}; BEGIN");
        Committed();
    });

    private void Save()
    {
        Tables.Save();
        uncommittedFences.ForEach(Tables.History.AddFence);
        var shipped = Local.Position.LastChange;
        foreach (var encoded in uncommitted)
        {
            if (encoded.Set.Number > shipped)
            {
                LocalTables.AddToOutbox(database, encoded);
            }
        }

        if (!ReferenceEquals(Local, savedLocal))
        {
            LocalTables.WriteState(database, Local);
        }

        LocalTables.WriteCommits(database, commits + 1);
    }

    private void Committed()
    {
        Volatile.Write(ref commits, commits + 1);
        uncommitted.Clear();
        uncommittedFences.Clear();
        UncommittedBytes = 0;
        committedRows = database.RowsChanged;
        savedLocal = Local;
        WalPages += database.TakePagesWritten();
    }

    private void ApplyAgain()
    {
        database.Execute(database.IsInTransaction ? "ROLLBACK; BEGIN" : "BEGIN");
        Tables.Reload();
        uncommitted.ForEach(encoded => applier.Apply(encoded.Set));
    }

    // A step that fails may leave half a change set in the transaction, which must never be committed.
    private void Guarded(Action step)
    {
        if (isBroken || !database.IsInTransaction)
        {
            throw new MetadataException(MetadataFault.Disk, $"{Path} is closed after an error");
        }

        try
        {
            step();
        }
        catch
        {
            isBroken = true;
            throw;
        }
    }
}

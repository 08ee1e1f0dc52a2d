namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The volume's metadata, which anyone may read.</summary>
/// <remarks>Only <see cref="ChangeApplier"/> writes it, except for the fences, which are not changes.</remarks>
internal sealed class Tables(Database database, MemoryBudget memory)
{
    public CounterTable Counters { get; } = new(database);

    public InodeTable Inodes { get; } = new(database, memory.Inodes);

    public EntryTable Entries { get; } = new(database, memory.Inodes);

    public ExtentTable Extents { get; } = new(database);

    public SpliceTable Splices { get; } = new(database);

    public FileMap Map => new(Extents, Splices);

    public InlineTable Inlines { get; } = new(database);

    public ChunkTable Chunks { get; } = new(database, memory.Chunks);

    public OriginalTables Originals { get; } = new(database);

    public ExtendedAttributeTable ExtendedAttributes { get; } = new(database);

    public QuotaTable Quotas { get; } = new(database, memory.Inodes);

    public RecordTable Records { get; } = new(database);

    public HistoryTables History { get; } = new(database);

    public long LastChange => Counters[Counter.LastChange];

    /// <summary>The size of the database without its free pages.</summary>
    public long Bytes => (database.Scalar("PRAGMA page_count") - database.Scalar("PRAGMA freelist_count"))
        * database.Scalar("PRAGMA page_size") ?? 0;

    /// <summary>Writes the rows that so far changed only in memory.</summary>
    public void Save()
    {
        Inodes.Save();
        Quotas.Save();
        Counters.Save();
    }

    /// <summary>Makes memory agree with the database again.</summary>
    public void Reload()
    {
        Inodes.Forget();
        Chunks.Forget();
        History.Forget();
        Splices.Load();
        Quotas.Load();
        Counters.Load();
    }
}

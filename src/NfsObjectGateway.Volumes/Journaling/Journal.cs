using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>The single writer: it numbers changes, applies them, and knows how durable each one is.</summary>
/// <remarks>The volume's lock guards all of it. Only the calls that wait take that lock themselves.</remarks>
internal sealed class Journal
{
    private const long MostUncommittedBytes = 16 << 20;

    // The times of change sets never fall, except at a recorded step. A restore by time relies on that.
    private static readonly TimeSpan SmallestClockStep = TimeSpan.FromSeconds(1);

    private readonly VolumeOptions options;
    private readonly VolumeEnvironment environment;
    private readonly Lifetime lifetime;
    private readonly VolumeLock gate;
    private readonly bool isReadOnly;
    private readonly MetadataStore metadata;
    private readonly Backlog backlog;
    private readonly Action<EncodedSet> applySet;
    private readonly Condition room;
    private readonly Queue<EncodedSet> unsynced = [];

    // Both clocks at the last change set, or at the start.
    private long appended;
    private DateTimeOffset appendedAt;

    public Journal(
        VolumeOptions options,
        VolumeEnvironment environment,
        Lifetime lifetime,
        VolumeLock gate,
        MetadataStore metadata,
        Backlog backlog,
        bool isReadOnly)
    {
        this.options = options;
        this.environment = environment;
        this.lifetime = lifetime;
        this.gate = gate;
        this.metadata = metadata;
        this.backlog = backlog;
        this.isReadOnly = isReadOnly;
        NoteClocks();
        applySet = metadata.Apply;
        Outbox = new Outbox(gate);
        room = gate.NewCondition();
        Appended = gate.NewCondition();

        // A volume that only reads has no changes of its own to wait for.
        long Last() => isReadOnly ? 0 : LastChange;
        OnDisk = new Watermark(gate, lifetime, LastChange, Last);
        InDatabase = new Watermark(gate, lifetime, LastChange, Last);
        InBucket = new Watermark(gate, lifetime, Position.LastChange, Last);
        if (!isReadOnly)
        {
            foreach (var encoded in metadata.ReadOutbox())
            {
                Outbox.Add(encoded, environment.Time.GetTimestamp());
                backlog.Add(encoded);
            }
        }
    }

    /// <summary>Pulsed after every change set.</summary>
    public Condition Appended { get; }

    public bool IsReadOnly => isReadOnly;

    public Outbox Outbox { get; }

    /// <summary>Durable in the redo file or in SQLite, with the log's position as of that change.</summary>
    public Watermark OnDisk { get; }

    /// <summary>Durable in SQLite alone.</summary>
    public Watermark InDatabase { get; }

    public Watermark InBucket { get; }

    /// <summary>What a commit waits for.</summary>
    public Watermark Stable => options.Durability == Durability.Disk ? OnDisk : InBucket;

    /// <summary>What any other change waits for.</summary>
    public Watermark Acknowledged => options.Durability == Durability.Bucket ? InBucket : OnDisk;

    public long LastChange => metadata.Tables.LastChange;

    public LogPosition Position => metadata.Local.Position;

    /// <summary>Why the last commit failed, or null if it did not.</summary>
    public string? DiskError { get; private set; }

    public bool HasRoom =>
        Outbox.Bytes < options.Tuning.OutboxSize && metadata.UncommittedBytes < MostUncommittedBytes
            && DiskError is null;

    private Timestamp LastChangeTime => new(metadata.Tables.Counters[Counter.LastChangeTime]);

    public ValueTask<bool> WaitForRoomAsync(TimeSpan limit, CancellationToken cancellation = default) =>
        room.WaitAsync(() => HasRoom, limit, cancellation);

    public ValueTask UntilRoomAsync() => room.UntilAsync(() => HasRoom);

    /// <summary>Applies changes as one set. A set that stores a chunk must begin with it.</summary>
    /// <param name="since">When the data that the changes publish was written.</param>
    /// <returns>The number of the set.</returns>
    public long Append(IReadOnlyList<Change> changes, long? since = null) => Append(changes, since, applySet);

    /// <param name="image">The local copy of the roll-back's image.</param>
    public long Append(RollBack rollBack, string image) =>
        Append([rollBack], null, encoded => metadata.ApplyRollBack(encoded, image));

    /// <summary>Finds out, by writing to the log, whether this gateway is still the writer.</summary>
    public ValueTask<bool> ConfirmAsync(CancellationToken cancellation)
    {
        using (gate.Enter())
        {
            if (isReadOnly)
            {
                return new(true);
            }

            return lifetime.IsStopped || !HasRoom
                ? new(false)
                : InBucket.WaitAsync(Append([]), options.Tuning.StorePatience, cancellation);
        }
    }

    /// <summary>Appends a change set that says so, if the clock has stepped back since the last one.</summary>
    public void RecordClockStep()
    {
        gate.AssertHeld();
        var (now, elapsed) = (environment.Time.GetUtcNow(), environment.Time.GetElapsedTime(appended));
        var last = LastChangeTime.ToDateTime();
        var expected = (last > appendedAt ? last : appendedAt) + elapsed;
        if (expected - now > SmallestClockStep)
        {
            var step = new ClockStep(LastChange + 1, Timestamp.From(expected), Timestamp.From(now - elapsed));
            Append(new ChangeSet(LastChange + 1, Timestamp.From(now), [step.Put()]), null, applySet);
        }
    }

    /// <summary>Gives the sets that are not on the disk yet, or null if one needs more than its bytes.</summary>
    public RedoGroup? Unsynced() => unsynced.Any(encoded => encoded.Set.Changes is [RollBack])
        ? null
        : new(Position, [.. unsynced.Select(encoded => encoded.Bytes)]);

    /// <summary>Comes before any watermark is raised, and outside the lock.</summary>
    public void WriteBacklog(LogPosition shipped) => backlog.Write(shipped, InDatabase.Reached);

    public void Synced(long number)
    {
        while (unsynced.TryPeek(out var encoded) && encoded.Set.Number <= number)
        {
            unsynced.Dequeue();
        }

        if (number > OnDisk.Reached)
        {
            OnDisk.Advance(number);
        }
    }

    public void Committed(string? diskError)
    {
        DiskError = diskError;
        room.Pulse();
    }

    public void Shipped(LogPosition position)
    {
        metadata.Local = metadata.Local with { Position = position };
        Outbox.Trim(position.LastChange);
        InBucket.Advance(position.LastChange);
        InDatabase.Work.Pulse();
        room.Pulse();
    }

    private long Append(IReadOnlyList<Change> changes, long? since, Action<EncodedSet> apply)
    {
        gate.AssertHeld();
        RecordClockStep();
        var time = new Timestamp(Math.Max(environment.Now.Value, LastChangeTime.Value));
        return Append(new ChangeSet(LastChange + 1, time, changes), since, apply);
    }

    private void NoteClocks()
    {
        appended = environment.Time.GetTimestamp();
        appendedAt = environment.Time.GetUtcNow();
    }

    private long Append(ChangeSet set, long? since, Action<EncodedSet> apply)
    {
        var encoded = new EncodedSet(set, ChangeCodec.Encode(set));
        try
        {
            apply(encoded);
        }
        catch (Exception failure)
        {
            lifetime.Fail(failure);
            throw;
        }

        NoteClocks();
        Outbox.Add(encoded, since ?? appended);
        unsynced.Enqueue(encoded);
        backlog.Add(encoded);
        InDatabase.Work.Pulse();
        InBucket.Work.Pulse();
        Appended.Pulse();
        return set.Number;
    }
}

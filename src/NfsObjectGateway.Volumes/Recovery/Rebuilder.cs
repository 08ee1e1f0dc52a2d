using System.Text;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Makes new metadata out of the bucket and all that is good in a damaged database.</summary>
/// <remarks>
/// A change that waits for upload is in the outbox, in the backlog files, and has had its effect on the tables. Any
/// one will do. Only when all are damaged are changes lost, from the first one that cannot be read.
/// </remarks>
internal sealed class Rebuilder(VolumeSite site, Restorer restorer)
{
    private const int MostNamesLogged = 20;

    private readonly string path = site.Directory.Metadata;
    private readonly SortedDictionary<long, EncodedSet> outbox = [];
    private LocalState? state;
    private long held;
    private bool hasAllCommits;

    public async Task<Restored> RunAsync(CancellationToken cancellation)
    {
        ReadRemains();
        if (state is not null && EndOfOutbox(state.Position.LastChange) < held && TryKeepTables(state) is { } kept)
        {
            return kept;
        }

        var restored = await restorer.PresentAsync(cancellation);
        try
        {
            CarryOver(restored.Metadata);
            return restored;
        }
        catch
        {
            restored.Dispose();
            throw;
        }
    }

    private void ReadRemains()
    {
        using var receipt = new Receipt(path);
        var (redonePosition, redone) = RedoFile.Read(site.Directory.Redo);
        var (sparePosition, spare) = Backlog.Read(path);
        Keep([.. redone, .. spare]);
        held = Math.Max(receipt.LastChange, outbox.Keys.LastOrDefault());

        state = TryRead(LocalTables.ReadState);
        hasAllCommits = TryRead(database => (long?)LocalTables.ReadCommits(database)) >= receipt.Commits;
        NotePosition(redonePosition);
        NotePosition(sparePosition);
        if (state is { Position.LastChange: var shipped })
        {
            Keep(TryRead(database => LocalTables.SalvageOutbox(database, shipped, held)) ?? []);
        }

        held = Math.Max(held, outbox.Keys.LastOrDefault());
    }

    private void Keep(List<EncodedSet> sets) => sets.ForEach(encoded => outbox[encoded.Set.Number] = encoded);

    /// <summary>Reads one thing from the database, so that damage to another does not stand in its way.</summary>
    private T? TryRead<T>(Func<Database, T> read)
    {
        if (!File.Exists(path))
        {
            return default;
        }

        try
        {
            using var database = new Database(path, readsDamagedPages: true);
            return read(database);
        }
        catch (MetadataException)
        {
            return default;
        }
    }

    // Only a writer makes the files that have positions, so a position also tells whose their changes are.
    private void NotePosition(LogPosition position)
    {
        if (position.Sequence > (state?.Position.Sequence ?? 0))
        {
            var known = state ?? new LocalState(position, [], HasServed: true, long.MaxValue);
            Guid[] writers = [.. known.Writers.Union([position.Writer])];
            state = known with { Position = position, Writers = writers, HasServed = true };
        }
    }

    /// <summary>The last of the sets that can be applied, one after another, to a restored database.</summary>
    private long EndOfOutbox(long after)
    {
        var last = after;
        while (outbox.TryGetValue(last + 1, out var next) && next.Set.Changes is not [RollBack])
        {
            last++;
        }

        return last;
    }

    private Restored? TryKeepTables(LocalState known)
    {
        var scratch = site.Directory.NewScratch();
        MetadataStore? metadata = null;
        try
        {
            if (hasAllCommits && ImageCopy.Make(path, scratch.Path) is [])
            {
                metadata = MetadataStore.Open(scratch.Path, site.Options.Budget, isScratch: true);
                metadata.Local = known.WithUnsoundLog(known.Position.Sequence + 1) with { HeldBeforeDamage = held };
                var inTables = metadata.Tables.LastChange;
                foreach (var (_, encoded) in outbox.Where(item => item.Key <= inTables))
                {
                    metadata.RestoreToOutbox(encoded);
                }

                ApplyOutbox(metadata);

                // If the log has passed them, it is the better start.
                if (metadata.Tables.LastChange >= known.Position.LastChange)
                {
                    return new Restored(scratch, metadata);
                }
            }
        }
        catch (MetadataException damage) when (damage.Fault == MetadataFault.Damage)
        {
            // The tables are damaged too.
        }

        metadata?.Dispose();
        scratch.Dispose();
        return null;
    }

    private void CarryOver(MetadataStore metadata)
    {
        var position = metadata.Local.Position;
        var known = state ?? metadata.Local;
        metadata.Local = known with { Position = position, HeldBeforeDamage = Math.Max(held, known.HeldBeforeDamage) };
        if (!known.Writers.Contains(position.Writer))
        {
            // Another gateway has written since, perhaps to another history.
            site.Directory.DropCache();
            return;
        }

        ApplyOutbox(metadata);
        LogStranded(metadata.Tables.LastChange);
    }

    private void ApplyOutbox(MetadataStore metadata)
    {
        var end = EndOfOutbox(metadata.Tables.LastChange);
        while (metadata.Tables.LastChange < end)
        {
            metadata.Apply(outbox[metadata.Tables.LastChange + 1]);
        }
    }

    private void LogStranded(long applied)
    {
        var names = outbox.Where(item => item.Key > applied)
            .SelectMany(item => item.Value.Set.Changes)
            .Select(change => change switch
            {
                PutEntry entry => $"'{Encoding.UTF8.GetString(entry.Name)}'",
                PutExtent extent => $"the data of inode {extent.Inode.Value}",
                _ => null,
            })
            .OfType<string>()
            .Distinct()
            .ToList();
        if (names.Count > 0)
        {
            site.Environment.Logger.Lost(
                $"Changes that came after a damaged one cannot be applied. They concern {names.Count} things: "
                + $"{string.Join(", ", names.Take(MostNamesLogged))}.");
        }
    }
}

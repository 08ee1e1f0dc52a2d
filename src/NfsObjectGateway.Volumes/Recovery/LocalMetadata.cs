using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Opens the data directory's metadata, and replaces it from the bucket when it is of no use.</summary>
internal sealed class LocalMetadata(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    // A larger file would slow every start. Damage in it shows when it is read, and leaves a note for the next start.
    private const long LargestChecked = 32 << 20;

    private readonly DataDirectory directory = site.Directory;
    private readonly Restorer restorer = new(site, progress);

    public async Task<MetadataStore> OpenAsync(CancellationToken cancellation)
    {
        if (!File.Exists(directory.Metadata))
        {
            using var restored = await restorer.PresentAsync(cancellation);
            return await InstallAsync(restored);
        }

        try
        {
            return OpenChecked();
        }
        catch (MetadataException damage) when (damage.Fault == MetadataFault.Damage)
        {
            return await RebuildAsync(damage.Message, cancellation);
        }
    }

    /// <summary>Lets the bucket win over metadata that the log does not continue. That one is closed.</summary>
    public async Task<MetadataStore> ReplaceAsync(MetadataStore stale, CancellationToken cancellation)
    {
        // Nothing local is touched unless the bucket proves to be whole.
        using var restored = await restorer.PresentAsync(cancellation);
        var unshipped = (int)(stale.Tables.LastChange - stale.Local.Position.LastChange);

        // A standby does this after most failovers, and must not fill its disk with changes that nobody was promised.
        var isWorthless = site.Options.Standby && stale.Local.Promised <= stale.Local.Position.LastChange;
        stale.Dispose();
        return await InstallAsync(
            restored,
            unshipped == 0 || isWorthless ? null : () =>
                site.Environment.Logger.ChangesSetAside(unshipped, SetAside(withStaged: true)));
    }

    private MetadataStore OpenChecked()
    {
        var note = DataDirectory.DamageNote(directory.Metadata);
        if (File.Exists(note))
        {
            throw new MetadataException(MetadataFault.Damage, File.ReadAllText(note));
        }

        var metadata = MetadataStore.Open(directory.Metadata, site.Options.Budget);
        try
        {
            if (new FileInfo(directory.Metadata).Length <= LargestChecked)
            {
                metadata.CheckStructure();
            }

            Redo(metadata);
            return metadata.ReadOutbox().Count == metadata.Tables.LastChange - metadata.Local.Position.LastChange
                ? metadata
                : throw new MetadataException(MetadataFault.Damage, "The outbox has a gap");
        }
        catch
        {
            metadata.Dispose();
            throw;
        }
    }

    // A set that does not follow means that SQLite has lost a synced commit, and applying it reports that damage.
    private void Redo(MetadataStore metadata)
    {
        var (position, sets) = RedoFile.Read(directory.Redo);
        foreach (var encoded in sets.Where(encoded => encoded.Set.Number > metadata.Tables.LastChange))
        {
            metadata.Apply(encoded);
        }

        if (position.Sequence > metadata.Local.Position.Sequence)
        {
            metadata.Local = metadata.Local with { Position = position };
        }

        metadata.Commit();
    }

    // Changes that were acknowledged but not shipped are carried over as far as they can still be read.
    private async Task<MetadataStore> RebuildAsync(string reason, CancellationToken cancellation)
    {
        var (state, outbox) = Salvage();
        var (position, redone) = RedoFile.Read(directory.Redo);
        outbox.AddRange(redone);
        state ??= redone.Count == 0 ? null : new(position, [position.Writer], HasServed: true, long.MaxValue);
        using var restored = await restorer.PresentAsync(cancellation);
        var metadata = restored.Metadata;
        var isOurs = state is not null && state.Writers.Contains(metadata.Local.Position.Writer);
        if (state is not null)
        {
            metadata.Local = state with { Position = metadata.Local.Position };
        }

        foreach (var encoded in isOurs ? outbox : [])
        {
            if (encoded.Set.Number == metadata.Tables.LastChange + 1 && encoded.Set.Changes is not [RollBack])
            {
                metadata.Apply(encoded);
            }
        }

        var isSalvaged = metadata.Tables.LastChange > metadata.Local.Position.LastChange;
        metadata.Commit();
        return await InstallAsync(
            restored, () => site.Environment.Logger.MetadataSetAside(reason, SetAside(withStaged: !isSalvaged)));
    }

    private (LocalState? State, List<EncodedSet> Outbox) Salvage()
    {
        LocalState? state = null;
        try
        {
            using var database = new Database(directory.Metadata);
            state = LocalTables.ReadState(database);
            return (state, LocalTables.ReadOutbox(database));
        }
        catch (MetadataException)
        {
            return (state, []);
        }
    }

    private string SetAside(bool withStaged) => directory.SetAside(site.Environment.Time.GetUtcNow(), withStaged);

    private async Task<MetadataStore> InstallAsync(Restored restored, Action? makeWay = null)
    {
        restored.Metadata.Dispose();
        await directory.InstallAsync(restored.Scratch, makeWay);
        return MetadataStore.Open(directory.Metadata, site.Options.Budget);
    }
}

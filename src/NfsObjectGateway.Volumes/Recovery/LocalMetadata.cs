using Microsoft.Extensions.Logging;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Opens the data directory's metadata, and replaces it from the bucket when it is of no use.</summary>
internal sealed class LocalMetadata(VolumeSite site, IProgress<VolumeProgress>? progress)
{
    private readonly DataDirectory directory = site.Directory;
    private readonly ILogger logger = site.Environment.Logger;

    public Restorer Restorer { get; } = new(site, progress);

    /// <summary>Has the next start rebuild a database, if this is what its failure calls for.</summary>
    public static void NoteDamage(string database, Exception? failure)
    {
        try
        {
            if (failure is MetadataException { Fault: MetadataFault.Damage })
            {
                File.WriteAllText(DataDirectory.DamageNote(database), failure.Message);
            }
        }
        catch (IOException)
        {
            // The next start meets the damage again.
        }
    }

    public async Task<MetadataStore> OpenAsync(CancellationToken cancellation)
    {
        if (!directory.HasMetadata)
        {
            directory.DropCache();
            using var restored = await Restorer.PresentAsync(cancellation);
            return await InstallAsync(restored);
        }

        try
        {
            return await OpenExistingAsync();
        }
        catch (MetadataException damage) when (damage.Fault == MetadataFault.Damage)
        {
            using var rebuilt = await new Rebuilder(site, Restorer).RunAsync(cancellation);
            var hasOutbox = rebuilt.Metadata.Tables.LastChange > rebuilt.Metadata.Local.Position.LastChange;
            return await InstallAsync(
                rebuilt, () => logger.MetadataSetAside(damage.Message, SetAside(withStaged: !hasOutbox)));
        }
    }

    /// <exception cref="MetadataException">The metadata is damaged.</exception>
    public async Task<MetadataStore> OpenExistingAsync()
    {
        if (!File.Exists(directory.Metadata))
        {
            throw new MetadataException(MetadataFault.Damage, $"{directory.Metadata} is missing");
        }

        var note = DataDirectory.DamageNote(directory.Metadata);
        if (File.Exists(note))
        {
            throw new MetadataException(MetadataFault.Damage, File.ReadAllText(note));
        }

        if (Schema.IsOlderFormat(directory.Metadata))
        {
            await MigrateAsync();
        }

        var metadata = MetadataStore.Open(directory.Metadata, site.Options.Budget);
        try
        {
            Verify(metadata);
            return metadata;
        }
        catch
        {
            metadata.Dispose();
            throw;
        }
    }

    /// <summary>Lets the bucket win over metadata that the log does not continue. That one is closed.</summary>
    /// <param name="isOtherHistory">Whether it holds shipped changes that this bucket never had or has lost.</param>
    public async Task<MetadataStore> ReplaceAsync(
        MetadataStore stale, bool isOtherHistory, CancellationToken cancellation)
    {
        // Nothing else that is local is touched unless the bucket proves to be whole.
        directory.DropCache();
        using var restored = await Restorer.PresentAsync(cancellation);
        var unshipped = (int)(stale.Tables.LastChange - stale.Local.Position.LastChange);

        // A standby does this after most failovers, and must not fill its disk with changes that nobody was promised.
        var isWorthless = site.Options.Standby && stale.Local.Promised <= stale.Local.Position.LastChange;

        // An old copy of a disk has in its outbox what the same run went on to ship.
        var wasShipped = restored.Metadata.Local.Position.Writer == stale.Local.Position.Writer
            && restored.Metadata.Tables.LastChange >= stale.Tables.LastChange;
        var mayHoldWhatWasGivenUp = LiesInBreak(stale.Local.Position, restored.Metadata.Tables);
        stale.Dispose();
        if (isOtherHistory || mayHoldWhatWasGivenUp)
        {
            return await InstallInsteadAsync(restored);
        }

        return unshipped == 0 || wasShipped || isWorthless
            ? await InstallAsync(restored)
            : await InstallAsync(restored, () => logger.ChangesSetAside(unshipped, SetAside(withStaged: true)));
    }

    /// <summary>Installs metadata of another history. Any that is there must be closed, and is set aside.</summary>
    public Task<MetadataStore> InstallInsteadAsync(Restored restored)
    {
        directory.DropCache();
        return directory.HasMetadata
            ? InstallAsync(restored, () => logger.HistorySetAside(SetAside(withStaged: true)))
            : InstallAsync(restored);
    }

    // After a salvage from the bucket alone, a disk that had got past the damage is the last copy of what was lost.
    private static bool LiesInBreak(LogPosition position, Tables tables) => tables.Records.Resumptions().Exists(
        resumption => resumption.IsAfterBreak
            && resumption.UnsoundFrom <= position.Sequence
            && position.Sequence <= tables.History.FindCheckpoint(resumption.Checkpoint)?.Position.Sequence);

    // The old files stay as they are until the new ones are durable, and then one rename puts those in their place.
    private async Task MigrateAsync()
    {
        progress?.Report(new VolumeProgress("Upgrading the metadata", 0, 0));

        // Format 1 kept its cache across histories, so it may hold the wrong bytes already.
        directory.DropCache();
        using var scratch = directory.NewScratch();
        if (ImageCopy.Make(directory.Metadata, scratch.Path, withLocal: true) is [var flaw, ..])
        {
            throw new MetadataException(MetadataFault.Damage, $"{directory.Metadata} has {flaw}");
        }

        if (File.Exists(directory.Redo))
        {
            File.Copy(directory.Redo, DataDirectory.RedoBeside(scratch.Path));
        }

        await directory.InstallAsync(scratch, null);
    }

    private void Verify(MetadataStore metadata)
    {
        if (metadata.Commits < metadata.Receipt.Commits)
        {
            throw new MetadataException(MetadataFault.Damage, $"{metadata.WalPath} has lost commits");
        }

        if (new FileInfo(directory.Metadata).Length <= site.Options.Tuning.LargestCheckedDatabase)
        {
            metadata.CheckStructure();
        }

        Redo(metadata);
        var unshipped = metadata.Tables.LastChange - metadata.Local.Position.LastChange;
        if (metadata.ReadOutbox().Count != unshipped && metadata.Local.UnsoundFrom == 0)
        {
            throw new MetadataException(MetadataFault.Damage, "The outbox has a gap");
        }
    }

    // A set that does not follow means that SQLite has lost a synced commit, and applying it reports that damage.
    private void Redo(MetadataStore metadata)
    {
        var (position, sets) = RedoFile.Read(directory.Redo);
        var (sparePosition, spareSets) = Backlog.Read(directory.Metadata);
        ApplyAsFarAsTheyFollow(metadata, [.. sets, .. spareSets]);
        foreach (var encoded in sets.Where(encoded => encoded.Set.Number > metadata.Tables.LastChange))
        {
            metadata.Apply(encoded);
        }

        if (sparePosition.Sequence > position.Sequence && sparePosition.LastChange <= metadata.Tables.LastChange)
        {
            position = sparePosition;
        }

        if (position.Sequence > metadata.Local.Position.Sequence)
        {
            metadata.Local = metadata.Local with { Position = position };
        }

        if (metadata.Receipt.LastChange > metadata.Tables.LastChange)
        {
            metadata.Local = metadata.Local with { HeldBeforeDamage = metadata.Receipt.LastChange };
        }

        metadata.Commit();
        if (spareSets.Exists(encoded => encoded.Set.Number > metadata.Tables.LastChange))
        {
            // This syncs what was taken from the backlog.
            metadata.RestartWal();
            Backlog.Discard(directory.Metadata);
        }
    }

    private static void ApplyAsFarAsTheyFollow(MetadataStore metadata, List<EncodedSet> sets)
    {
        foreach (var encoded in sets.OrderBy(encoded => encoded.Set.Number))
        {
            if (encoded.Set.Number == metadata.Tables.LastChange + 1 && encoded.Set.Changes is not [RollBack])
            {
                metadata.Apply(encoded);
            }
        }
    }

    private string SetAside(bool withStaged) => directory.SetAside(site.Environment.Time.GetUtcNow(), withStaged);

    private async Task<MetadataStore> InstallAsync(Restored restored, Action? makeWay = null)
    {
        restored.Metadata.Commit();
        restored.Metadata.Dispose();
        await directory.InstallAsync(restored.Scratch, makeWay);
        return MetadataStore.Open(directory.Metadata, site.Options.Budget);
    }
}

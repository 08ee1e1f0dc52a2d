using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Journaling;

/// <summary>
/// The damage that this volume is known to have. A writer keeps it in the volume, until it is dismissed.
/// </summary>
internal sealed class KnownDamage
{
    private const int MostReports = 100;

    private readonly VolumeLock gate;
    private readonly Tables tables;
    private readonly Journal journal;

    // Guarded by the volume's lock. A gateway that only reads has here what it found by itself, too.
    private readonly List<DamageReport> reports;

    public KnownDamage(VolumeLock gate, Tables tables, Journal journal)
    {
        this.gate = gate;
        this.tables = tables;
        this.journal = journal;
        reports = journal.IsReadOnly ? [] : tables.Records.DamageReports();
    }

    /// <summary>Losses come first.</summary>
    public List<DamageReport> Reports
    {
        get
        {
            var stored = journal.IsReadOnly
                ? gate.Answer(tables.Records, EngineRecords.DamageReports, [], needsLease: false)
                : [];
            using var held = gate.Enter();
            return [.. stored.UnionBy(reports, report => report.Subject).OrderByDescending(report => report.IsLoss)];
        }
    }

    public void NoteChunk(ChunkId chunk)
    {
        if (chunk.IsOriginal)
        {
            Note("originals", "Objects that were imported in place have been replaced, deleted or archived.");
            return;
        }

        Note(Keys.Chunk(chunk), $"{Keys.Chunk(chunk)} is damaged or missing.");
    }

    public void NoteInode(InodeId inode, string problem) =>
        Note($"inode {inode.Value}", $"Inode {inode.Value} is damaged: {problem}.");

    /// <returns>What was dismissed.</returns>
    public List<DamageReport> Dismiss() => gate.Run(() =>
    {
        var dismissed = Reports;
        if (dismissed.Count > 0)
        {
            journal.Append([.. dismissed.Select(report => report.Put().Undone())]);
        }

        reports.Clear();
        return dismissed;
    });

    // A repeat adds nothing.
    private void Note(string subject, string text)
    {
        var report = new DamageReport(subject, $"{text} 'nfs-gateway check' names the files.", IsLoss: false);
        gate.Answer(report, Add, busy: false, needsLease: false);
    }

    private bool Add(DamageReport report)
    {
        if (reports.Count >= MostReports || reports.Exists(other => other.Subject == report.Subject))
        {
            return false;
        }

        reports.Add(report);
        if (!journal.IsReadOnly)
        {
            journal.Append([report.Put()]);
        }

        return true;
    }
}

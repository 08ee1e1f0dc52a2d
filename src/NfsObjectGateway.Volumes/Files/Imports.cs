using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Puts together the parts of each kind of import.</summary>
internal sealed class Imports(
    VolumeSite site,
    FileSystem files,
    Lifetime lifetime,
    VolumeLock gate,
    Journal journal,
    FileView view,
    EpochCounter ids,
    Flusher flusher,
    Transactions transactions,
    Space space,
    ImportSteps steps)
{
    public ImportBatch BeginBatch(ImportTerms terms) => new(files, flusher, NewImporter(terms));

    public InPlaceImport BeginInPlace(
        ImportTerms terms, PlainSource source, TreePath top, Action<TreePath, ImportOutcome> report)
    {
        var importer = NewImporter(terms);
        var inPlace = new InPlaceFiles(site, files, gate, view, ids, transactions, space, importer, steps);
        return new(importer, inPlace, source, top, report);
    }

    private Importer NewImporter(ImportTerms terms) => new(terms, lifetime, gate, journal, space, view, steps);
}

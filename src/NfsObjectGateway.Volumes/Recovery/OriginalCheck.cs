using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Compares the objects that present files read in place with a listing of each source.</summary>
internal sealed class OriginalCheck(VolumeSite site, Tables tables)
{
    public long Originals { get; private set; }

    public async Task<List<Finding>> RunAsync(CancellationToken cancellation)
    {
        var findings = new List<Finding>();
        foreach (var originals in tables.Originals.All().GroupBy(original => original.Source))
        {
            Originals += originals.Count();
            if (tables.Originals.FindSource(originals.Key) is not { } source || site.Environment.Sources is null)
            {
                findings.Add(new(null, "Files that were imported in place have no source to be read from."));
                continue;
            }

            try
            {
                findings.AddRange(await CheckAsync(source, originals.ToLookup(one => one.Key), cancellation));
            }
            catch (StoreException failure)
            {
                findings.Add(new(null, $"Files that were imported in place cannot be checked. {failure.Message}"));
            }
        }

        return findings;
    }

    private async Task<List<Finding>> CheckAsync(
        PlainSource source, ILookup<string, Original> byKey, CancellationToken cancellation)
    {
        var unconfirmed = byKey.SelectMany(same => same).ToDictionary(one => one, _ => (string?)"has been deleted");
        await foreach (var item in site.Environment.Sources!.ListAsync(source, cancellation))
        {
            foreach (var original in byKey[item.Key])
            {
                unconfirmed[original] = await CompareAsync(source, original, item, cancellation);
            }
        }

        return
        [
            .. from pair in unconfirmed
               where pair.Value is not null
               from file in tables.Originals.Readers(pair.Key)
               where tables.Inodes.Find(file, keep: false) is { Links: > 0 }
            select new Finding(file, $"has data in {source.Location}/{pair.Key.Key}, which {pair.Value}"),
        ];
    }

    private async Task<string?> CompareAsync(
        PlainSource source, Original original, PlainObject listed, CancellationToken cancellation)
    {
        if (listed.ETag != original.ETag || listed.Size != original.Size)
        {
            return "has been replaced";
        }

        // It keeps that class while a restored copy can be read, so only a read can tell.
        return listed.InArchiveClass
            ? await site.Bucket.Store.ReadAsync(source, listed, 0, new byte[1], cancellation)
            : null;
    }
}

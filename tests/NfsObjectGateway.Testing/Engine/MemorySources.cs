using System.IO.Hashing;
using System.Runtime.CompilerServices;
using System.Text;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Testing.Engine;

/// <summary>Another bucket, with plain objects whose ETags follow from their content.</summary>
internal sealed class MemorySources(MemoryStore store) : IPlainSources
{
    public MemoryStore Store => store;

    /// <summary>Imports the objects under a prefix in place, where no client has a delegation.</summary>
    /// <returns>What became of each path.</returns>
    public async Task<SortedDictionary<string, ImportOutcome>> ImportAsync(
        Volume volume, string prefix, string path, bool overwrites, CancellationToken cancellation)
    {
        static TreePath PathOf(string text) => TreePath.TryParse(Encoding.UTF8.GetBytes(text))!.Value;

        static ListedEntry EntryOf(PlainObject item) => new(item, new(PathOf(item.Key), FileType.Regular)
        {
            Mode = (UnixFileMode)0b110_100_100,
            Size = item.Size,
            Stamp = Convert.ToInt64(item.ETag, 16),
        });

        var (source, outcomes) = (new PlainSource("source", prefix), new SortedDictionary<string, ImportOutcome>());
        await volume.ImportInPlaceAsync(
            new ImportTerms(overwrites, _ => new(Stream.Null)),
            source,
            PathOf(path),
            ListAsync(source, cancellation).Select(EntryOf),
            (at, outcome) => outcomes[$"{at}"] = outcome,
            cancellation);
        return outcomes;
    }

    public async IAsyncEnumerable<PlainObject> ListAsync(
        PlainSource source, [EnumeratorCancellation] CancellationToken cancellation)
    {
        var folder = source.Prefix + "/";
        foreach (var item in (await store.ListPageAsync(folder, null, null, cancellation)).Objects)
        {
            yield return new(item.Key[folder.Length..], item.Size, TagOf(store[item.Key]!), default)
            {
                InArchiveClass = item.InArchiveClass,
            };
        }
    }

    public async Task<string?> ReadAsync(
        PlainSource source, PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation)
    {
        var key = $"{source.Prefix}/{item.Key}";
        try
        {
            if (await store.ReadAsync(key, offset, destination, cancellation) is null)
            {
                return "has been deleted";
            }

            return TagOf(store[key] ?? []) == item.ETag ? null : "has been replaced";
        }
        catch (StoreException failure) when (failure.Fault == StoreFault.Archived)
        {
            return "is archived";
        }
    }

    private static string TagOf(byte[] content) => $"{XxHash3.HashToUInt64(content):x}";
}

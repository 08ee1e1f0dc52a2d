using System.Globalization;
using System.Xml.Linq;
using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>One page of ListObjects, in either of its versions.</summary>
internal sealed class Listing(IQueryCollection query, bool isBackwards, Func<string, bool> isArchived)
{
    private const int LargestPage = 1000;

    private readonly string prefix = query["prefix"].ToString();
    private readonly string delimiter = query["delimiter"].ToString();

    public XElement Page(ObjectTable objects)
    {
        var after = (string?)query["continuation-token"] ?? (string?)query["start-after"] ?? query["marker"];
        var size = int.TryParse(query["max-keys"], out var asked) ? Math.Min(asked, LargestPage) : LargestPage;
        var direction = isBackwards ? -1 : 1;
        var first = !isBackwards && string.CompareOrdinal(after, prefix) > 0 ? after! : prefix;
        var under = objects.From(first).TakeWhile(item => item.Key.StartsWith(prefix, StringComparison.Ordinal));
        var found = (isBackwards ? under.Reverse() : under)
            .Select(item => FolderOf(item.Key) is { } folder ? new Line(folder, null) : new Line(item.Key, item.Object))
            .Where(line => after is null || direction * string.CompareOrdinal(line.Name, after) > 0)
            .DistinctBy(line => line.Name)
            .Take(size + 1)
            .ToList();
        var isTruncated = found.Count > size;
        var nextName = query.ContainsKey("list-type") ? "NextContinuationToken" : "NextMarker";
        return new(
            "ListBucketResult",
            new XElement("Name", "test"),
            new XElement("Prefix", prefix),
            new XElement("IsTruncated", isTruncated),
            isTruncated ? new XElement(nextName, found[size - 1].Name) : null,
            found.Take(size).Select(Describe));
    }

    private string? FolderOf(string key)
    {
        var end = delimiter.Length == 0 ? -1 : key.IndexOf(delimiter, prefix.Length, StringComparison.Ordinal);
        return end < 0 ? null : key[..(end + delimiter.Length)];
    }

    private XElement Describe(Line line) => line.Object is { } stored
        ? new(
            "Contents",
            new XElement("Key", line.Name),
            new XElement("Size", stored.Length),
            new XElement("ETag", Bucket.ETag),
            new XElement("LastModified", stored.Modified.UtcDateTime.ToString("O", CultureInfo.InvariantCulture)),
            new XElement("StorageClass", isArchived(line.Name) ? "GLACIER" : "STANDARD"))
        : new("CommonPrefixes", new XElement("Prefix", line.Name));

    /// <param name="Object">Null for a folder.</param>
    private sealed record Line(string Name, StoredObject? Object);
}

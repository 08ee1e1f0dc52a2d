using System.Text.RegularExpressions;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Configuration;

/// <summary>Where a volume is kept.</summary>
/// <param name="Bucket">Null for a local directory.</param>
/// <param name="Path">The prefix in the bucket, or the directory.</param>
internal sealed partial record StoreAddress(string? Bucket, string Path)
{
    /// <summary>What to call it in a sentence.</summary>
    public string Kind => Bucket is null ? "local directory" : "bucket";

    /// <summary>What was written, if that is a directory which reads like a bucket without its scheme.</summary>
    public string? LikeBucket { get; private init; }

    public static StoreAddress Parse(string text, string folder)
    {
        var match = BucketPattern().Match(text);
        var prefix = match.Groups["prefix"].Value;
        if (match.Success && !Kinds.HasDotSegment(prefix))
        {
            return new(match.Groups["bucket"].Value, prefix.TrimStart('/'));
        }

        // A mistyped URL must not become a local directory that someone takes for a bucket.
        if (SchemePattern().IsMatch(text))
        {
            throw new FormatException(
                "Write s3://BUCKET/PREFIX or a directory. The address of an S3 server belongs in --endpoint.");
        }

        return new(null, Kinds.FullPath(text, folder))
        {
            LikeBucket = BucketPattern().IsMatch($"s3://{text}") ? text : null,
        };
    }

    /// <summary>Whether one of the two lies in the other.</summary>
    public bool Overlaps(StoreAddress other) =>
        Bucket == other.Bucket && (Holds(other) || other.Holds(this));

    public override string ToString() => Bucket is null ? Path : $"s3://{Bucket}/{Path}".TrimEnd('/');

    private bool Holds(StoreAddress other) =>
        $"/{other.RealPath()}/".StartsWith($"/{RealPath()}".TrimEnd('/') + "/", StringComparison.Ordinal);

    private string RealPath() => Bucket is null ? LocalFiles.WithoutLinks(Path) : Path;

    [GeneratedRegex(@"^[sS]3://(?<bucket>[A-Za-z0-9][A-Za-z0-9._-]*)(?<prefix>(/[^/\\\p{C}]+)*)/*$")]
    private static partial Regex BucketPattern();

    [GeneratedRegex(@"^([^/]*:|[sS]3;?//|[""'])")]
    private static partial Regex SchemePattern();
}

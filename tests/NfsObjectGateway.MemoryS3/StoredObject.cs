using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>An object's bytes, in the parts in which they were uploaded, and the headers that it keeps.</summary>
internal sealed record StoredObject(IReadOnlyList<Memory<byte>> Parts, Dictionary<string, string> Headers)
{
    public long Length { get; } = Parts.Sum(part => (long)part.Length);

    public DateTimeOffset Modified { get; } = DateTimeOffset.UtcNow;

    public static Dictionary<string, string> HeadersOf(HttpRequest request) => request.Headers
        .Where(header => header.Key.StartsWith("x-amz-meta-", StringComparison.OrdinalIgnoreCase)
            || header.Key.Equals("Content-Type", StringComparison.OrdinalIgnoreCase))
        .ToDictionary(header => header.Key, header => header.Value.ToString());

    public IEnumerable<ReadOnlyMemory<byte>> Range(long start, long end)
    {
        var offset = 0L;
        foreach (var part in Parts)
        {
            var (from, to) = (Math.Max(start - offset, 0), Math.Min(end - offset, part.Length));
            if (from < to)
            {
                yield return part[(int)from..(int)to];
            }

            offset += part.Length;
        }
    }
}

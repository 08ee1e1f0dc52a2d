using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.IO.Hashing;
using System.Security.Cryptography;
using System.Xml.Linq;
using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>The S3 calls that the gateway makes.</summary>
internal sealed class Bucket(Func<string, bool> isArchived)
{
    /// <summary>In the form of a multipart upload's, which clients do not take for an MD5.</summary>
    public const string ETag = "\"0-1\"";

    public const string CrcHeader = "x-amz-checksum-crc32";

    private const int PageSize = 1000;

    private readonly ConcurrentDictionary<string, Memory<byte>> objects = new();

    public long Bytes => objects.Sum(item => (long)item.Value.Length);

    public bool ListsBackwards { get; init; }

    public static Task FailAsync(HttpContext http, int status, string code, string? message = null)
    {
        http.Response.StatusCode = status;
        var words = message is null ? null : new XElement("Message", message);
        return SendAsync(http, new("Error", new XElement("Code", code), words));
    }

    public bool Holds(string key) => objects.ContainsKey(key);

    public bool TryAdd(string key, Memory<byte> content) => objects.TryAdd(key, content);

    public Task AnswerAsync(HttpContext http, string key, Memory<byte> body)
    {
        http.Response.Headers.ETag = ETag;
        if (http.Request.Headers.ContentMD5 is [{ } md5] && md5 != Md5(body.Span))
        {
            return FailAsync(http, 400, "BadDigest");
        }

        if (http.Request.Method == "PUT" && http.Request.Headers.TryGetValue(CrcHeader, out var crc))
        {
            if (!Convert.FromBase64String(crc!).Reverse().SequenceEqual(Crc32.Hash(body.Span)))
            {
                return FailAsync(http, 400, "BadDigest");
            }

            http.Response.Headers[CrcHeader] = crc;
        }

        switch (http.Request.Method)
        {
            case "PUT" when http.Request.Headers.IfNoneMatch == "*":
                return TryAdd(key, body) ? Task.CompletedTask : FailAsync(http, 412, "PreconditionFailed");
            case "PUT":
                objects[key] = body;
                return Task.CompletedTask;
            case "GET":
                return key.Length == 0 ? ListAsync(http) : GetAsync(http, key);
            case "DELETE":
                objects.TryRemove(key, out _);
                http.Response.StatusCode = 204;
                return Task.CompletedTask;
            case "POST" when http.Request.Query.ContainsKey("delete"):
                var request = XElement.Load(new MemoryStream(body.ToArray()));
                foreach (var named in request.Descendants().Where(element => element.Name.LocalName == "Key"))
                {
                    objects.TryRemove(named.Value, out _);
                }

                return SendAsync(http, new("DeleteResult"));
            default:
                return FailAsync(http, 501, "NotImplemented");
        }
    }

    private static Task SendAsync(HttpContext http, XElement answer)
    {
        http.Response.ContentType = "application/xml";
        return http.Response.WriteAsync(answer.ToString(SaveOptions.DisableFormatting));
    }

    [SuppressMessage("Security", "CA5351", Justification = "S3 defines this checksum.")]
    private static string Md5(ReadOnlySpan<byte> body) => Convert.ToBase64String(MD5.HashData(body));

    private Task GetAsync(HttpContext http, string key)
    {
        if (!objects.TryGetValue(key, out var stored))
        {
            return FailAsync(http, 404, "NoSuchKey");
        }

        var content = stored;
        if (http.Request.GetTypedHeaders().Range?.Ranges.Single() is { From: { } from } range)
        {
            if (from >= stored.Length)
            {
                return FailAsync(http, 416, "InvalidRange");
            }

            var last = Math.Min(range.To ?? long.MaxValue, stored.Length - 1);
            content = content[(int)from..(int)(last + 1)];
            http.Response.StatusCode = 206;
            http.Response.Headers.ContentRange = $"bytes {from}-{last}/{stored.Length}";
        }

        http.Response.ContentLength = content.Length;
        return WriteAsync(http, content);
    }

    private static async Task WriteAsync(HttpContext http, ReadOnlyMemory<byte> content)
    {
        const int Step = 256 * 1024;
        for (var at = 0; at < content.Length; at += Step)
        {
            await http.Response.BodyWriter.WriteAsync(content.Slice(at, Math.Min(Step, content.Length - at)));
        }
    }

    private Task ListAsync(HttpContext http)
    {
        var query = http.Request.Query;
        var prefix = query["prefix"].ToString();
        var after = (string?)query["continuation-token"] ?? query["start-after"];
        var direction = ListsBackwards ? -1 : 1;
        var order = Comparer<string>.Create((one, other) => direction * string.CompareOrdinal(one, other));
        var found = objects
            .Where(o => o.Key.StartsWith(prefix, StringComparison.Ordinal))
            .Where(o => after is null || order.Compare(o.Key, after) > 0)
            .OrderBy(o => o.Key, order)
            .Take(PageSize + 1)
            .ToList();
        var truncated = found.Count > PageSize;
        return SendAsync(http, new(
            "ListBucketResult",
            new XElement("Name", "test"),
            new XElement("IsTruncated", truncated),
            truncated ? new XElement("NextContinuationToken", found[PageSize - 1].Key) : null,
            found.Take(PageSize).Select(o => new XElement(
                "Contents",
                new XElement("Key", o.Key),
                new XElement("Size", o.Value.Length),
                new XElement("StorageClass", isArchived(o.Key) ? "GLACIER" : "STANDARD")))));
    }
}

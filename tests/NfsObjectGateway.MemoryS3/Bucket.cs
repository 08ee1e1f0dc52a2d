using System.Diagnostics.CodeAnalysis;
using System.IO.Hashing;
using System.Security.Cryptography;
using System.Xml.Linq;
using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>The S3 calls that the gateway, s3fs and rclone make.</summary>
internal sealed class Bucket
{
    /// <summary>In the form of a multipart upload's, which clients do not take for an MD5.</summary>
    public const string ETag = "\"0-1\"";

    public const string CrcHeader = "x-amz-checksum-crc32";

    public const string CopyHeader = "x-amz-copy-source";

    private readonly ObjectTable objects = new();
    private readonly Link link;
    private readonly Func<string, bool> isArchived;
    private readonly MultipartUploads uploads;

    public Bucket(Link link, Func<string, bool> isArchived)
    {
        this.link = link;
        this.isArchived = isArchived;
        uploads = new MultipartUploads(objects.Put);
    }

    public long Bytes => objects.Bytes;

    public bool ListsBackwards { get; init; }

    public static Task FailAsync(HttpContext http, int status, string code, string? message = null)
    {
        http.Response.StatusCode = status;
        var words = message is null ? null : new XElement("Message", message);
        return SendAsync(http, new("Error", new XElement("Code", code), words));
    }

    public static Task SendAsync(HttpContext http, XElement answer)
    {
        // s3fs finds nothing in an answer that has no declaration and no namespace.
        XNamespace s3 = answer.Name == "Error" ? "" : "http://s3.amazonaws.com/doc/2006-03-01/";
        foreach (var element in answer.DescendantsAndSelf())
        {
            element.Name = s3 + element.Name.LocalName;
        }

        http.Response.ContentType = "application/xml";
        return http.Response.WriteAsync(
            $"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{answer.ToString(SaveOptions.DisableFormatting)}");
    }

    public bool Holds(string key) => objects.Find(key) is not null;

    public bool TryAdd(string key, Memory<byte> content) => objects.TryAdd(key, new([content], []));

    public Task AnswerAsync(HttpContext http, string key, Memory<byte> body)
    {
        http.Response.Headers.ETag = ETag;
        if (MultipartUploads.Concerns(http.Request))
        {
            return uploads.AnswerAsync(http, key, body);
        }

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
            case "PUT" when http.Request.Headers.TryGetValue(CopyHeader, out var source):
                return CopyAsync(http, Uri.UnescapeDataString(source!).TrimStart('/').Split('/', 2)[1], key);
            case "PUT":
                objects.Put(key, new([body], StoredObject.HeadersOf(http.Request)));
                return Task.CompletedTask;
            case "GET" or "HEAD" when key.Length == 0:
                return SendAsync(http, new Listing(http.Request.Query, ListsBackwards, isArchived).Page(objects));
            case "GET" or "HEAD":
                return GetAsync(http, key);
            case "DELETE":
                objects.Remove(key);
                http.Response.StatusCode = 204;
                return Task.CompletedTask;
            case "POST" when http.Request.Query.ContainsKey("delete"):
                var request = XElement.Load(new MemoryStream(body.ToArray()));
                foreach (var named in request.Descendants().Where(element => element.Name.LocalName == "Key"))
                {
                    objects.Remove(named.Value);
                }

                return SendAsync(http, new("DeleteResult"));
            default:
                return FailAsync(http, 501, "NotImplemented");
        }
    }

    [SuppressMessage("Security", "CA5351", Justification = "S3 defines this checksum.")]
    private static string Md5(ReadOnlySpan<byte> body) => Convert.ToBase64String(MD5.HashData(body));

    private Task CopyAsync(HttpContext http, string source, string key)
    {
        if (objects.Find(source) is not { } stored)
        {
            return FailAsync(http, 404, "NoSuchKey");
        }

        var replacesHeaders = http.Request.Headers["x-amz-metadata-directive"] == "REPLACE";
        objects.Put(key, new(stored.Parts, replacesHeaders ? StoredObject.HeadersOf(http.Request) : stored.Headers));
        return SendAsync(http, new("CopyObjectResult", new XElement("ETag", ETag)));
    }

    private Task GetAsync(HttpContext http, string key)
    {
        if (objects.Find(key) is not { } stored)
        {
            return FailAsync(http, 404, "NoSuchKey");
        }

        var (start, end) = (0L, stored.Length);
        if (http.Request.GetTypedHeaders().Range?.Ranges.Single() is { From: { } from } range)
        {
            if (from >= stored.Length)
            {
                return FailAsync(http, 416, "InvalidRange");
            }

            var last = Math.Min(range.To ?? long.MaxValue, stored.Length - 1);
            (start, end) = (from, last + 1);
            http.Response.StatusCode = 206;
            http.Response.Headers.ContentRange = $"bytes {from}-{last}/{stored.Length}";
        }

        foreach (var (name, value) in stored.Headers)
        {
            http.Response.Headers[name] = value;
        }

        http.Response.GetTypedHeaders().LastModified = stored.Modified;
        http.Response.ContentLength = end - start;
        return http.Request.Method == "HEAD"
            ? Task.CompletedTask
            : link.SendAsync(http.Response, stored.Range(start, end));
    }
}

using System.Collections.Concurrent;
using System.Globalization;
using System.Xml.Linq;
using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Uploads in parts. The gateway makes none, but the programs that the benchmark sets beside it do.</summary>
/// <remarks>A part's MD5 is not verified, as that would take from the uploader's share of the processors.</remarks>
internal sealed class MultipartUploads(Action<string, StoredObject> store)
{
    private readonly ConcurrentDictionary<string, Upload> uploads = new();

    public static bool Concerns(HttpRequest request) =>
        request.Query.ContainsKey("uploads") || request.Query.ContainsKey("uploadId");

    public Task AnswerAsync(HttpContext http, string key, Memory<byte> body)
    {
        var request = http.Request;
        if (request.Query.ContainsKey("uploads"))
        {
            var newId = $"{Guid.NewGuid():n}";
            uploads[newId] = new Upload(StoredObject.HeadersOf(request), new());
            return Bucket.SendAsync(http, new("InitiateMultipartUploadResult", new XElement("UploadId", newId)));
        }

        var id = request.Query["uploadId"].ToString();
        if (!uploads.TryGetValue(id, out var upload))
        {
            return Bucket.FailAsync(http, 404, "NoSuchUpload");
        }

        switch (request.Method)
        {
            case "PUT" when !request.Headers.ContainsKey(Bucket.CopyHeader):
                upload.Parts[int.Parse(request.Query["partNumber"]!, CultureInfo.InvariantCulture)] = body;
                return Task.CompletedTask;
            case "POST":
                uploads.TryRemove(id, out _);
                store(key, new([.. upload.Parts.OrderBy(part => part.Key).Select(part => part.Value)], upload.Headers));
                return Bucket.SendAsync(http, new("CompleteMultipartUploadResult", new XElement("ETag", Bucket.ETag)));
            default:
                return Bucket.FailAsync(http, 501, "NotImplemented");
        }
    }

    private sealed record Upload(Dictionary<string, string> Headers, ConcurrentDictionary<int, Memory<byte>> Parts);
}

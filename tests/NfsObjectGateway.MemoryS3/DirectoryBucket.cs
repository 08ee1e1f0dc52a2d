using Microsoft.AspNetCore.Http;

namespace NfsObjectGateway.MemoryS3;

/// <summary>A bucket with the differences that AWS documents for S3 Express, apart from its sessions.</summary>
internal sealed class DirectoryBucket(Link link)
{
    private readonly Bucket bucket = new(link, isArchived: _ => false) { ListsBackwards = true };

    public Task AnswerAsync(HttpContext http, string key, Memory<byte> body)
    {
        var (query, headers) = (http.Request.Query, http.Request.Headers);
        if (query.ContainsKey("start-after") || headers.ContentMD5.Count > 0)
        {
            return Bucket.FailAsync(http, 501, "NotImplemented");
        }

        if (query["prefix"].ToString() is [.., not '/'])
        {
            return Bucket.FailAsync(http, 400, "InvalidRequest");
        }

        return bucket.AnswerAsync(http, key, body);
    }
}

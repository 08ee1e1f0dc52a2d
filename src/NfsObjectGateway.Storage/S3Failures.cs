using System.Net;
using System.Net.Sockets;
using System.Security.Authentication;
using Amazon.Runtime;
using Amazon.S3;

namespace NfsObjectGateway.Storage;

/// <summary>Turns what the SDK throws into one line with the cause and the fix.</summary>
internal sealed class S3Failures(S3Options options)
{
    private string Server => options.Endpoint?.OriginalString.TrimEnd('/') ?? "AWS S3";

    private string CheckAddress => options.Endpoint is null ? "Check the network and --region." : "Check --endpoint.";

    /// <summary>Any web server can say 200, but only a store gives an ETag or a listing.</summary>
    public static InvalidDataException NotAStore() => new("it looks like a web page or another service");

    public StoreException Silent(Exception cause) => new(
        StoreFault.Unavailable,
        $"{Server} did not answer for {options.Timeout.TotalSeconds:0.#} s. {CheckAddress}",
        cause);

    public StoreException Archived(string key, Exception cause) => new(
        StoreFault.Archived,
        $"{options.Location}/{key} is archived, and reads of it wait. Restore it, copy it onto itself in a class that "
        + "can be read at once, and remove the rule that archived it.",
        cause);

    /// <param name="action">The IAM action that the call needs.</param>
    public StoreException Explain(Exception failure, string action)
    {
        var (fault, message) = failure switch
        {
            DeleteObjectsException { Response.DeleteErrors: [var first, ..] } => Answered(
                first.Code == "AccessDenied" ? HttpStatusCode.Forbidden : HttpStatusCode.InternalServerError,
                first.Code,
                first.Message,
                action),
            AmazonS3Exception { StatusCode: > 0 } e => Answered(e.StatusCode, e.ErrorCode, e.Message, action),
            _ => Unanswered(failure),
        };
        return new StoreException(fault, message, failure);
    }

    private static string OneLine(string? text)
    {
        var line = string.Join(' ', (text ?? "").Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries));
        return line[..Math.Min(line.Length, 300)].TrimEnd('.');
    }

    private static T? Find<T>(Exception? failure)
        where T : Exception => failure is null ? null : failure as T ?? Find<T>(failure.InnerException);

    /// <summary>
    /// S3 has no error for a full bucket, so each store has made up its own. Ceph and MinIO have codes for it, while
    /// Backblaze B2 and Garage answer AccessDenied and give the reason only in words.
    /// </summary>
    private static bool SaysFull(HttpStatusCode status, string? code, string? text) =>
        status == HttpStatusCode.InsufficientStorage
        || code is "QuotaExceeded" or "XMinioAdminBucketQuotaExceeded" or "XMinioStorageFull"
        || text?.Contains("storage cap exceeded", StringComparison.OrdinalIgnoreCase) == true
        || text?.Contains("quota is reached", StringComparison.OrdinalIgnoreCase) == true;

    private static (StoreFault, string) Refused(string message) => (StoreFault.Refused, message);

    private (StoreFault, string) Answered(HttpStatusCode status, string? code, string? text, string action)
    {
        var answer = $"{Server} answered {(int)status} {OneLine(code)}".TrimEnd();

        // The SDK words a message of its own for an answer that has none.
        if (!string.IsNullOrEmpty(text) && !text.StartsWith("Error making request", StringComparison.Ordinal))
        {
            answer += $" ({OneLine(text)})";
        }

        if (SaysFull(status, code, text))
        {
            return (StoreFault.Full, $"The store is full: {answer}. Raise its quota, or make room in it.");
        }

        return (code, (int)status) switch
        {
            ("NoSuchBucket", _) => Refused(
                $"The bucket '{options.Bucket}' does not exist at {Server}. Create it, or correct --store."),
            ("InvalidAccessKeyId", _) => Refused(
                $"{Server} does not know the access key. Correct AWS_ACCESS_KEY_ID or the access-key-id setting."),
            ("SignatureDoesNotMatch", _) => Refused(
                $"{Server} rejected the secret key. Correct AWS_SECRET_ACCESS_KEY or the secret-access-key setting."),
            ("ExpiredToken" or "InvalidToken", _) => Refused($"{answer}. Renew the session credentials."),
            ("RequestTimeTooSkewed", _) => Refused($"{answer}. Set this machine's clock."),
            ("AuthorizationHeaderMalformed" or "IllegalLocationConstraintException", _) or (_, 301) => Refused(
                $"{answer}. Set --region to the bucket's region."),
            ("InvalidStorageClass", _) => Refused($"{answer}. Correct --storage-class."),
            _ when code?.StartsWith("KMS.", StringComparison.Ordinal) == true => Refused(
                $"{answer}. Check --sse-kms-key and the key's policy."),
            ("NotImplemented", _) or (_, 501) => (StoreFault.Unsupported, $"{answer} to {action}."),
            ("RequestTimeout" or "BadDigest" or "IncompleteBody", _) or (_, 307 or 408 or 409 or 429 or >= 500) =>
                (StoreFault.Unavailable, $"{answer}. Check the store's health."),
            (_, 401 or 403) => Refused($"{answer}. Allow these credentials {action} on {options.Location}."),
            _ => Refused($"{answer} to {action} on {options.Location}. Check --store and --endpoint."),
        };
    }

    private (StoreFault, string) Unanswered(Exception failure)
    {
        var cause = OneLine(failure.GetBaseException().Message);
        if (Find<AuthenticationException>(failure) is not null)
        {
            return Refused(
                $"TLS with {Server} failed: {cause}. Check --endpoint, and name a private authority with --ca-bundle.");
        }

        if (Find<SocketException>(failure) is not null || Find<HttpRequestException>(failure) is not null
            || Find<IOException>(failure) is not null)
        {
            return (StoreFault.Unavailable, $"Cannot reach {Server}: {cause}. {CheckAddress}");
        }

        if (failure is AmazonClientException or AmazonServiceException
            && failure.Message.Contains("credentials", StringComparison.OrdinalIgnoreCase))
        {
            var detail = failure.InnerException is null ? "" : $" ({cause})";
            return Refused(
                $"Found no usable S3 credentials{detail}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
                + "or use an AWS profile or role.");
        }

        return Refused($"{Server} did not answer as S3 does: {cause}. {CheckAddress}");
    }
}

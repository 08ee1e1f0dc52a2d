using System.Net;
using System.Net.Sockets;
using System.Security.Authentication;
using Amazon.Runtime;
using Amazon.S3;
using Amazon.SSO;
using Amazon.SSOOIDC;

namespace NfsObjectGateway.Storage;

/// <summary>Turns what the SDK throws into one line with the cause and the fix.</summary>
internal sealed class S3Failures(S3Options options)
{
    private const int LongestQuote = 300;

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

    /// <summary>Explains why the SDK could not make its client.</summary>
    public StoreException ExplainSetup(AmazonClientException failure)
    {
        if (failure.Message.Contains("RegionEndpoint", StringComparison.Ordinal))
        {
            return new StoreException(
                StoreFault.Refused,
                "No AWS region is set. Give --region, or --endpoint for another S3 store.",
                failure);
        }

        return Explain(failure, "s3:ListBucket");
    }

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
        return line[..Math.Min(line.Length, LongestQuote)].TrimEnd('.');
    }

    /// <summary>The failure, and each that caused it.</summary>
    private static IEnumerable<Exception> Chain(Exception failure)
    {
        for (var link = failure; link is not null; link = link.InnerException)
        {
            yield return link;
        }
    }

    /// <summary>The SDK has no type of exception for a sign-in that is missing or has run out.</summary>
    private static bool IsAboutSignIn(Exception failure) =>
        failure is AmazonSSOException or AmazonSSOOIDCException or ProcessAWSCredentialException
        || failure.Message.Contains("SSO Token", StringComparison.OrdinalIgnoreCase)
        || failure.Message.Contains("Login Token", StringComparison.OrdinalIgnoreCase);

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
            (_, 401 or 403) => Refused($"{answer}. {WhatToAllow(action)}"),
            (null or "" or "NotFound" or "BadRequest", _) => Refused(
                $"{answer} to {action} on {options.Location}. Check --store and --endpoint."),
            _ => Refused($"{answer} to {action} on {options.Location}. Check the bucket's settings, and --store."),
        };
    }

    private string WhatToAllow(string action)
    {
        if (options.IsDirectoryBucket)
        {
            return $"Allow these credentials s3express:CreateSession on the bucket '{options.Bucket}'.";
        }

        var advice = $"Allow these credentials {action} on {options.Location}.";
        return action == S3Upload.Action && options is { Encryption: null, KmsKey: null }
            ? $"{advice} If the bucket's policy demands an encryption header, set --sse."
            : advice;
    }

    private (StoreFault, string) Unanswered(Exception failure)
    {
        var cause = OneLine(failure.GetBaseException().Message);
        if (Chain(failure).Any(link => link is AuthenticationException))
        {
            return Refused(
                $"TLS with {Server} failed: {cause}. Check --endpoint, and name a private authority with --ca-bundle.");
        }

        if (Chain(failure).Any(link => link is SocketException or HttpRequestException or IOException))
        {
            return (StoreFault.Unavailable, $"Cannot reach {Server}: {cause}. {CheckAddress}");
        }

        // With no session in its cache, the SDK says that such a profile "is not allowed here".
        if (failure.Message.Contains("is an SSO profile", StringComparison.Ordinal))
        {
            return Refused("The AWS profile is not signed in. Run 'aws sso login' as the gateway's user.");
        }

        if (Chain(failure).FirstOrDefault(IsAboutSignIn) is { } signIn)
        {
            return Refused(
                $"The AWS profile gave no credentials: {OneLine(signIn.Message)}. Sign in again as the gateway's user, "
                + "with 'aws sso login' or 'aws login'.");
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

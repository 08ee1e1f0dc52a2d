using Amazon;
using Amazon.Runtime;
using Amazon.Runtime.CredentialManagement;
using Amazon.Runtime.CredentialManagement.Internal;
using Amazon.S3;

namespace NfsObjectGateway.Storage;

/// <summary>Joins the gateway's options with the variables and the profile that the AWS CLI reads.</summary>
internal static class AwsSettings
{
    private const string ExportCredentials = "aws configure export-credentials --format process";

    /// <summary>A login's credentials last 15 minutes, so the SDK's own margin would renew them without end.</summary>
    private static readonly TimeSpan LoginRenewalMargin = TimeSpan.FromMinutes(2);

    /// <summary>Fills in what the SDK reads but would not apply as the CLI does. The options come first.</summary>
    public static S3Options Complete(S3Options options) => options with
    {
        Endpoint = options.Endpoint ?? ConfiguredEndpoint(),
        CaBundle = options.CaBundle ?? Variable("AWS_CA_BUNDLE") ?? ProfileBundle(),
    };

    /// <returns>Null if neither the options, a variable nor the profile names one.</returns>
    public static string? Region(S3Options options) =>
        options.Region ?? FallbackRegionFactory.GetRegionEndpoint(includeInstanceMetadata: false)?.SystemName;

    /// <returns>Null to leave it to the SDK's chain.</returns>
    public static AWSCredentials? Credentials(S3Options options)
    {
        if (options.Profile is { } name)
        {
            return new CredentialProfileStoreChain().TryGetAWSCredentials(name, out var credentials)
                ? credentials
                : throw new StoreException(StoreFault.Refused, $"There is no AWS profile '{name}' with credentials.");
        }

        if (options.AccessKey is { } key)
        {
            return new BasicAWSCredentials(key.Id, key.Secret);
        }

        // The SDK renews a session from `aws login` only with a package that is not shipped, so the CLI does it.
        var comesBeforeProfile = Variable("AWS_ACCESS_KEY_ID") ?? Variable("AWS_WEB_IDENTITY_TOKEN_FILE");
        if (comesBeforeProfile is null && Profile() is { Options.LoginSession.Length: > 0 })
        {
            return new ProcessAWSCredentials(ExportCredentials) { PreemptExpiryTime = LoginRenewalMargin };
        }

        return null;
    }

    public static AmazonS3Config ClientConfig(S3Options options, HttpClientFactory transport)
    {
        var config = new AmazonS3Config
        {
            HttpClientFactory = transport,
            MaxErrorRetry = 0,
            MaxStaleConnectionRetries = 0,
            ThrottleRetries = false,
            BufferSize = S3Upload.Step,

            // The SDK's default trailing checksums are rejected by Ceph 16 and other stores.
            RequestChecksumCalculation = RequestChecksumCalculation.WHEN_REQUIRED,
            ResponseChecksumValidation = ResponseChecksumValidation.WHEN_REQUIRED,
        };
        if (options.Endpoint is { } endpoint)
        {
            config.ServiceURL = endpoint.AbsoluteUri;

            // A directory bucket at AWS has no path-style address, and the SDK opens sessions only with AWS's hosts.
            var usesSessions =
                options.IsDirectoryBucket && endpoint.Host.Contains(".amazonaws.", StringComparison.Ordinal);
            config.ForcePathStyle = !usesSessions;
            config.DisableS3ExpressSessionAuth = !usesSessions;
            config.AuthenticationRegion = Region(options) ?? RegionEndpoint.USEast1.SystemName;
        }
        else if (options.Region is { } region)
        {
            config.RegionEndpoint = RegionEndpoint.GetBySystemName(region);
        }

        return config;
    }

    /// <summary>From <c>AWS_ENDPOINT_URL_S3</c>, <c>AWS_ENDPOINT_URL</c> or the profile.</summary>
    private static Uri? ConfiguredEndpoint()
    {
        try
        {
            return new AmazonS3Config().ServiceURL is { } url ? new Uri(url) : null;
        }
        catch (Exception e) when (e is AmazonClientException or UriFormatException)
        {
            throw new StoreException(
                StoreFault.Refused,
                "The endpoint in AWS_ENDPOINT_URL or the AWS profile is not usable. Correct it, or give --endpoint.",
                e);
        }
    }

    private static string? Variable(string name) =>
        Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;

    private static string? ProfileBundle() =>
        Profile() is { } profile ? CredentialProfileUtils.GetProperty(profile, "ca_bundle") : null;

    private static CredentialProfile? Profile() =>
        new CredentialProfileStoreChain().TryGetProfile(Variable("AWS_PROFILE") ?? "default", out var profile)
            ? profile
            : null;
}

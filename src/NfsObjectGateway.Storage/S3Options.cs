namespace NfsObjectGateway.Storage;

internal sealed record S3Options
{
    public const string StoreManagedEncryption = "AES256";
    public const string KmsEncryption = "aws:kms";

    public static readonly string[] EncryptionMethods = [StoreManagedEncryption, KmsEncryption, "aws:kms:dsse"];

    public required string Bucket { get; init; }

    /// <summary>Empty, or a path with no slash at either end.</summary>
    public string Prefix { get; init; } = "";

    /// <summary>A store other than AWS, addressed in path style.</summary>
    public Uri? Endpoint { get; init; }

    /// <summary>Null leaves the region to the SDK's usual sources.</summary>
    public string? Region { get; init; }

    /// <summary>Null leaves the credentials to the SDK's usual chain.</summary>
    public AccessKey? AccessKey { get; init; }

    /// <summary>An AWS profile to take the credentials from, before any other source.</summary>
    public string? Profile { get; init; }

    /// <summary>A PEM file of authorities to trust besides the system's.</summary>
    public string? CaBundle { get; init; }

    /// <summary>One of <see cref="EncryptionMethods"/>. With a KMS key, null means <c>aws:kms</c>.</summary>
    public string? Encryption { get; init; }

    public string? KmsKey { get; init; }

    public string? StorageClass { get; init; }

    /// <summary>How long a call may go without progress.</summary>
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(15);

    public TimeProvider Time { get; init; } = TimeProvider.System;

    /// <summary>An S3 Express bucket. It authorises by sessions, lists in no order, and takes no start key.</summary>
    public bool IsDirectoryBucket => Bucket.EndsWith("--x-s3", StringComparison.Ordinal);

    public string Location => $"s3://{Bucket}/{Prefix}".TrimEnd('/');

    /// <summary>Whether objects of a storage class have to be restored before they can be read.</summary>
    public static bool IsArchiveClass(string? name) => name is "GLACIER" or "DEEP_ARCHIVE";
}

internal sealed record AccessKey(string Id, string Secret)
{
    /// <summary>Leaves the secret out.</summary>
    public override string ToString() => Id;
}

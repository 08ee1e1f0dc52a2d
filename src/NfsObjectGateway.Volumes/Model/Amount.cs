namespace NfsObjectGateway.Volumes.Model;

/// <summary>What a quota counts: file data without holes, and files of any type.</summary>
internal readonly record struct Amount(long Bytes, long Files)
{
    /// <summary>As a limit, either figure stands for none.</summary>
    public static Amount Unlimited => new(long.MaxValue, long.MaxValue);

    public static Amount operator +(Amount one, Amount other) => new(one.Bytes + other.Bytes, one.Files + other.Files);

    public static Amount operator -(Amount amount) => new(-amount.Bytes, -amount.Files);
}

/// <param name="Used">With the quotas inside it, and with data that is not committed yet.</param>
/// <param name="IsCounting">Whether what the directory held before it had the quota is still being added up.</param>
internal sealed record QuotaUse(TreePath Path, Amount Limit, Amount Used, bool IsCounting)
{
    public InodeId Directory { get; init; }
}

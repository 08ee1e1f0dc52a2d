namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The values of this type are stored.</summary>
internal enum QuotaState
{
    Settled = 0,

    /// <summary>The files that were there before it are being made its members.</summary>
    Counting = 1,

    /// <summary>It limits nothing any more, and its members are being handed to its parent.</summary>
    Lifting = 2,
}

/// <summary>A limit on all that lies below a directory. The directory's number is its name.</summary>
/// <param name="Parent">The nearest quota around it, or the default.</param>
internal sealed record Quota(InodeId Directory, InodeId Parent, Amount Limit, QuotaState State);

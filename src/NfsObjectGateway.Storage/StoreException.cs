namespace NfsObjectGateway.Storage;

/// <summary>A store call failed. The message is one line that names the cause and, where known, the fix.</summary>
internal sealed class StoreException(StoreFault fault, string message, Exception? cause = null)
    : Exception(message, cause)
{
    public StoreFault Fault { get; } = fault;
}

internal enum StoreFault
{
    /// <summary>The store is slow, busy or out of reach.</summary>
    Unavailable,

    /// <summary>The store answered no: a wrong bucket, key, region or permission.</summary>
    Refused,

    /// <summary>The store does not implement the request, such as a conditional PUT.</summary>
    Unsupported,

    /// <summary>The store refused a write because a quota or its disk is full. Deleting objects makes room.</summary>
    Full,

    /// <summary>The object is whole, but in an archive. It cannot be read until someone restores it.</summary>
    Archived,
}

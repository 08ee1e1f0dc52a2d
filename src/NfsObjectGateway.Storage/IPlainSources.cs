namespace NfsObjectGateway.Storage;

/// <summary>An object as a listing shows it. Its key is relative to the prefix, and may be empty.</summary>
internal sealed record PlainObject(string Key, long Size, string ETag, DateTimeOffset Modified)
{
    /// <summary>Whether it can be read only while a restored copy of it exists.</summary>
    public bool InArchiveClass { get; init; }
}

/// <summary>A prefix with objects that other programs wrote. What is null is as for the volume's own store.</summary>
internal sealed record PlainSource(string Bucket, string Prefix)
{
    public string? Endpoint { get; init; }

    public string? Region { get; init; }

    public string? Profile { get; init; }

    /// <summary>The volume's store at the import. A copy elsewhere takes what is null from there.</summary>
    public SourceHome? Home { get; init; }

    public string Location => $"s3://{Bucket}/{Prefix}".TrimEnd('/');
}

/// <param name="Location">The store's bucket and prefix, or its directory.</param>
internal sealed record SourceHome(string Location, string? Endpoint, string? Region);

/// <summary>The engine's way to objects outside its own prefix. It has no call that changes one.</summary>
internal interface IPlainSources
{
    IAsyncEnumerable<PlainObject> ListAsync(PlainSource source, CancellationToken cancellation);

    /// <summary>Makes one attempt to fill the destination from the object with that very ETag.</summary>
    /// <returns>Null, or why that object cannot be had.</returns>
    /// <exception cref="StoreException">The attempt failed, and another may work.</exception>
    Task<string?> ReadAsync(
        PlainSource source, PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation);
}

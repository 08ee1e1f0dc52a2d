namespace NfsObjectGateway.Storage;

/// <summary>The objects under one prefix. Keys are relative to it, with <c>/</c> between their parts.</summary>
/// <remarks>
/// Each call is one attempt with a time limit, and fails with <see cref="StoreException"/>: the caller decides
/// whether to repeat it. A write that fails may still have landed, or may land later. An object appears whole
/// or not at all, and is durable once its write returns. No call touches the caller's memory after it ends.
/// </remarks>
internal interface IObjectStore : IDisposable
{
    /// <summary>The store as the user named it, for messages.</summary>
    string Location { get; }

    /// <summary>Whether the store can skip to a listing's start. If not, it sends the whole folder.</summary>
    bool SeeksInListings { get; }

    /// <summary>Writes an object, replacing any that has this key.</summary>
    Task PutAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation);

    /// <summary>Writes an object unless one has this key.</summary>
    /// <returns>False if the key was taken, which an earlier attempt of the same caller may have done.</returns>
    Task<bool> TryCreateAsync(string key, ReadOnlyMemory<byte> content, CancellationToken cancellation);

    /// <summary>Reads a whole object, or gives null if there is none.</summary>
    Task<byte[]?> GetAsync(string key, CancellationToken cancellation);

    /// <summary>Reads part of an object.</summary>
    /// <returns>The bytes read, fewer than asked only where the object ends, or null if there is no object.</returns>
    Task<int?> ReadAsync(string key, long offset, Memory<byte> destination, CancellationToken cancellation);

    /// <summary>Gives one page of the objects in a folder and below it, in no promised order.</summary>
    /// <param name="folder">Empty, or a key prefix that ends in <c>/</c>.</param>
    /// <param name="after">If not null, only keys that sort after it, byte by byte, are listed.</param>
    /// <param name="continuation">Null for the first page, and then what the page before gave.</param>
    Task<ObjectPage> ListPageAsync(string folder, string? after, string? continuation, CancellationToken cancellation);

    /// <summary>Deletes objects. A key that has no object is no error.</summary>
    Task DeleteAsync(IReadOnlyList<string> keys, CancellationToken cancellation);
}

/// <param name="InArchiveClass">Whether it can be read only while a restored copy of it exists.</param>
internal readonly record struct ObjectInfo(string Key, long Size, bool InArchiveClass = false);

/// <param name="Objects">These can be none even if more pages follow.</param>
/// <param name="Continuation">Asks for the next page, or is null on the last.</param>
internal sealed record ObjectPage(IReadOnlyList<ObjectInfo> Objects, string? Continuation);

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Small records, such as those of clients, that follow the volume to another node.</summary>
/// <remarks>A change is visible at once, and changes take effect in the order of the calls.</remarks>
internal interface IRecords
{
    /// <summary>
    /// Gives every record of a kind. The kind is a short word that becomes part of the stored format.
    /// </summary>
    IReadOnlyList<(byte[] Key, byte[] Value)> List(string kind);

    /// <summary>Stores a record, or deletes it if the value is null.</summary>
    /// <returns>
    /// True once that is as durable as a commit. False if it took too long or the volume has stopped: the change
    /// may yet become durable, and a repeat of the call waits for it again.
    /// </returns>
    ValueTask<bool> SetAsync(string kind, byte[] key, byte[]? value, CancellationToken cancellation);
}

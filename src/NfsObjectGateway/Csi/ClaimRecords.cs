using System.Text;
using System.Text.Json;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Csi;

/// <summary>What a claim was made from. Both are null for an empty one.</summary>
internal sealed record ClaimOrigin(string? Snapshot = null, string? Claim = null);

/// <summary>The claim that a snapshot was taken for, and its size then.</summary>
internal sealed record SnapshotOrigin(string Claim, long Size);

/// <summary>One kind of the volume's records, as JSON by id.</summary>
/// <remarks>
/// A record is stored before what it describes and deleted after it. So one without its subject is left from a call
/// that did not end, and means nothing.
/// </remarks>
internal sealed class ClaimRecords<T>(IRecords records, string kind)
    where T : class
{
    public Dictionary<string, T> All() => records.List(kind).ToDictionary(
        record => Encoding.UTF8.GetString(record.Key),
        record => JsonSerializer.Deserialize<T>(record.Value, Product.Json)!);

    /// <param name="value">Null deletes the record.</param>
    public async Task SetAsync(string id, T? value, CancellationToken cancellation)
    {
        var bytes = value is null ? null : JsonSerializer.SerializeToUtf8Bytes(value, Product.Json);
        if (!await records.SetAsync(kind, Encoding.UTF8.GetBytes(id), bytes, cancellation))
        {
            throw new VolumeException("The store does not answer.");
        }
    }
}

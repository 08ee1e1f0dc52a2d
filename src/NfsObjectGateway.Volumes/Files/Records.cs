using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <remarks>A read-only volume has no records of its own: the writer's clients are not its clients.</remarks>
internal sealed class Records(Tuning tuning, VolumeLock gate, Tables tables, Journal journal) : IRecords
{
    public IReadOnlyList<(byte[] Key, byte[] Value)> List(string kind) =>
        journal.IsReadOnly ? [] : gate.Answer(kind, tables.Records.List, busy: [], needsLease: false);

    public ValueTask<bool> SetAsync(string kind, byte[] key, byte[]? value, CancellationToken cancellation)
    {
        if (journal.IsReadOnly)
        {
            return new(gate.IsServing);
        }

        var number = gate.Answer<SetRecord, long?>(
            new SetRecord(kind, [.. key], value?.ToArray()), change => Store(change), busy: null, needsLease: false);
        return number is null ? new(false) : journal.Stable.WaitAsync(number.Value, tuning.RoomPatience, cancellation);
    }

    /// <returns>The number of the change set from which on the record is as wanted.</returns>
    private long Store(SetRecord change)
    {
        // Repeats add nothing, so the outbox stays bounded without a wait for room that would reorder calls.
        var stored = tables.Records.Find(change.Kind, change.Key);
        var isRepeat = stored is null ? change.Value is null : change.Value?.SequenceEqual(stored) == true;
        return isRepeat ? journal.LastChange : journal.Append([change]);
    }
}

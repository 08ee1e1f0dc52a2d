using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <remarks>A read-only volume has no records of its own: the writer's clients are not its clients.</remarks>
internal sealed class Records(
    VolumeOptions options, Lifetime lifetime, VolumeLock gate, Tables tables, Journal journal) : IRecords
{
    public IReadOnlyList<(byte[] Key, byte[] Value)> List(string kind)
    {
        using (gate.Enter())
        {
            return lifetime.IsStopped || journal.IsReadOnly ? [] : tables.Records.List(kind);
        }
    }

    public ValueTask<bool> SetAsync(string kind, byte[] key, byte[]? value, CancellationToken cancellation)
    {
        using (gate.Enter())
        {
            if (lifetime.IsStopped || journal.IsReadOnly)
            {
                return new(gate.IsServing);
            }

            try
            {
                // Repeats add nothing, so the outbox stays bounded without a wait for room that would reorder calls.
                var stored = tables.Records.Find(kind, key);
                if (stored is null != value is null || !stored.AsSpan().SequenceEqual(value))
                {
                    journal.Append([new SetRecord(kind, [.. key], value?.ToArray())]);
                }
            }
            catch (MetadataException failure)
            {
                lifetime.Fail(failure);
                return new(false);
            }

            return journal.Stable.WaitForAllAsync(options.Tuning.RoomPatience, cancellation);
        }
    }
}

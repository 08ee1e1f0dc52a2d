using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <remarks>A read-only volume has no records of its own: the writer's clients are not its clients.</remarks>
internal sealed class Records(VolumeCore core, Journal journal) : IRecords
{
    public IReadOnlyList<(byte[] Key, byte[] Value)> List(string kind)
    {
        lock (core.Gate)
        {
            return core.Lifetime.IsStopped || core.IsReadOnly ? [] : core.Tables.Records.List(kind);
        }
    }

    public ValueTask<bool> SetAsync(string kind, byte[] key, byte[]? value, CancellationToken cancellation)
    {
        lock (core.Gate)
        {
            if (core.Lifetime.IsStopped || core.IsReadOnly)
            {
                return new(core.IsServing);
            }

            try
            {
                // Repeats add nothing, so the outbox stays bounded without a wait for room that would reorder calls.
                var stored = core.Tables.Records.Find(kind, key);
                if (stored is null != value is null || !stored.AsSpan().SequenceEqual(value))
                {
                    journal.Append([new SetRecord(kind, [.. key], value?.ToArray())]);
                }
            }
            catch (MetadataException failure)
            {
                core.Lifetime.Fail(failure);
                return new(false);
            }

            return journal.Stable.WaitForAllAsync(core.Tuning.RoomPatience, cancellation);
        }
    }
}

using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that took effect just before the last gateway ended, whose replies may have been lost.</summary>
/// <remarks>
/// A client sends such a call again as soon as it has reconnected. At any other time the same identity is a new call,
/// and taking it for a repeat would acknowledge a change that is never made. So a gateway has the volume forget each
/// call within two minutes of its answer, and honours those that it found only in its own first two minutes.
/// </remarks>
internal sealed class EarlierCalls(
    TimeProvider time, Lifetime lifetime, VolumeLock gate, Tables tables, Journal journal)
{
    private static readonly TimeSpan RepeatWindow = TimeSpan.FromMinutes(2);

    private readonly long started = time.GetTimestamp();

    private readonly Dictionary<ulong, InodeId> found = tables.Records.Calls()
        .DistinctBy(call => call.Identity)
        .ToDictionary(call => call.Identity, call => call.Inode);

    /// <returns>Null for a new call. Otherwise the inode that it made, if any.</returns>
    public InodeId? Find(ulong identity) =>
        found.TryGetValue(identity, out var made) && time.GetElapsedTime(started) < RepeatWindow ? made : null;

    public async Task RunAsync()
    {
        var forgotten = 0L;
        while (true)
        {
            var answered = gate.Run(() => journal.Acknowledged.Reached);
            await lifetime.DelayAsync(RepeatWindow / 2);
            gate.Run(() =>
            {
                if (answered > forgotten && journal.HasRoom && tables.Records.HasCalls)
                {
                    // An old row can pass for one of the newest sets, so where none of those had a call, all rows go.
                    var upTo = tables.Records.LastCall > answered ? answered : journal.LastChange + 1;
                    journal.Append([new ForgetCalls(upTo)]);
                    forgotten = answered;
                }
            });
        }
    }
}

using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Finds out whether a standby could write to the store, long before it has to.</summary>
internal sealed class WriteProbe(VolumeSite site)
{
    // Some stores take only one write a second to a key, so the probes go round these.
    private const int KeysInTurn = 32;
    private const int QuietFailures = 3;
    private static readonly TimeSpan Interval = TimeSpan.FromMinutes(1);

    private readonly VolumeEnvironment environment = site.Environment;
    private int turn = site.Environment.NewId().ToByteArray()[0];
    private long? tried;
    private int failures;

    public bool IsDue => tried is not { } last
        || environment.Time.GetElapsedTime(last) > (failures > 0 ? Lease.Heartbeat : Interval);

    public async Task<bool> TryAsync(CancellationToken cancellation)
    {
        turn = (turn + 1) % KeysInTurn;
        var failure = await AttemptAsync(Keys.Probe(turn), cancellation);
        tried = environment.Time.GetTimestamp();
        failures = failure is null ? 0 : failures + 1;
        if (failures == QuietFailures)
        {
            environment.Health.WriteError = failure!.Message;
            environment.Logger.StandbyCannotWrite(failure.Message);
        }
        else if (failures == 0 && environment.Health.WriteError is not null)
        {
            environment.Health.WriteError = null;
            environment.Logger.StoreRecovered();
        }

        // A full bucket still takes the log, from its reserve.
        return failure is null or { Fault: StoreFault.Full };
    }

    private async Task<StoreException?> AttemptAsync(string key, CancellationToken cancellation)
    {
        try
        {
            await site.Bucket.Store.AttemptPutAsync(key, new byte[1], Lease.SlowestAnswer, cancellation);
            return null;
        }
        catch (StoreException failure)
        {
            return failure;
        }
    }
}

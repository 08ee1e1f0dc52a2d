using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Log;
using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Maintenance;

/// <summary>Keeps a delta from resting on checkpoints that have come to harm. One caller at a time.</summary>
internal sealed class BaseAudit(VolumeSite site)
{
    /// <summary>For so long after an upload or a reading, a listing is taken as proof enough.</summary>
    private static readonly TimeSpan Trust = TimeSpan.FromMinutes(10);

    private readonly TimeProvider time = site.Environment.Time;
    private readonly CheckpointStore checkpoints = new(site);
    private readonly Dictionary<CheckpointId, long> lastSound = [];

    public void NoteSound(Checkpoint checkpoint)
    {
        foreach (var expired in lastSound.Keys.Where(id => !IsTrusted(id)).ToList())
        {
            lastSound.Remove(expired);
        }

        lastSound[checkpoint.Id] = time.GetTimestamp();
    }

    public async Task<bool> IsSoundAsync(List<Checkpoint> chain, CancellationToken cancellation)
    {
        if (!await checkpoints.HoldsAsync(chain, cancellation))
        {
            return false;
        }

        try
        {
            foreach (var link in chain.FindAll(link => !IsTrusted(link.Id)))
            {
                await checkpoints.VerifyAsync(link, cancellation);
                NoteSound(link);
            }

            return true;
        }
        catch (DamageException)
        {
            return false;
        }
    }

    private bool IsTrusted(CheckpointId id) =>
        lastSound.TryGetValue(id, out var since) && time.GetElapsedTime(since) < Trust;
}

using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Where a volume lives: its bucket, and a locked data directory that belongs to it.</summary>
internal sealed record VolumeSite(
    VolumeOptions Options, VolumeEnvironment Environment, DataDirectory Directory, VolumeBucket Bucket) : IDisposable
{
    /// <param name="write">Whether the volume may be created, and its store must be fit for a writer.</param>
    public static async Task<VolumeSite> OpenAsync(
        VolumeOptions options, VolumeEnvironment environment, bool write, CancellationToken cancellation)
    {
        if (write && options.Conflict is { } conflict)
        {
            throw new VolumeException(conflict);
        }

        var directory = DataDirectory.Lock(options.DataDirectory, environment.Disk);
        try
        {
            var opener = new BucketOpener(new PatientStore(environment, options), options, environment);
            var bucket = await opener.OpenAsync(directory.ReadOwner(), write, cancellation);
            var site = new VolumeSite(options, environment, directory, bucket);
            if (write)
            {
                await site.ProbeAsync(cancellation);
            }

            if (directory.FindForeignName() is { } name)
            {
                environment.Logger.DataDirectoryShared(directory.Root, name);
            }

            await directory.ClaimAsync(bucket.Id);
            return site;
        }
        catch
        {
            directory.Dispose();
            throw;
        }
    }

    public Task ProbeAsync(CancellationToken cancellation) =>
        new BucketOpener(Bucket.Store, Options, Environment).ProbeAsync(Bucket.Marker, cancellation);

    public void Dispose() => Directory.Dispose();
}

using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes;

internal static class VolumeKeys
{
    /// <summary>Wraps the volume's data key with a new key. No data is rewritten, and gateways go on serving.</summary>
    public static async Task RotateAsync(
        VolumeOptions options, VolumeEnvironment environment, byte[] newKey, CancellationToken cancellation)
    {
        var store = new PatientStore(environment, options);
        var bucket = await new BucketOpener(store, options, environment).OpenAsync(null, write: false, cancellation);
        var oldKey = options.Key
            ?? throw new VolumeException($"The volume in {store.Location} is not encrypted, so it has no key.");
        await new KeyRing(store, bucket.Id, environment.Logger).RotateAsync(oldKey, newKey, cancellation);
    }
}

using System.Net;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>Deletes objects in batches, or one by one where the store refuses batches.</summary>
/// <remarks>Some stores have no batches, and Ceph 16 refuses them to a user who may delete only a prefix.</remarks>
internal sealed class S3Deletion(S3Client client, S3Calls calls, string bucket, TimeProvider time)
{
    private const string Action = "s3:DeleteObject";
    private const int ParallelDeletes = 8;

    private readonly Suspension batching = new(time);

    /// <param name="keys">Whole keys, and no more than one request holds.</param>
    public async Task DeleteAsync(string[] keys, CancellationToken cancellation)
    {
        if (keys.Length == 1 || batching.IsInForce)
        {
            await DeleteEachAsync(keys, cancellation);
            return;
        }

        if (await calls.RunAsync(Action, call => TryDeleteBatchAsync(keys, call), cancellation))
        {
            batching.Lift();
            return;
        }

        // If single deletes fail too, the batch was not the trouble, so batches are suspended only after these work.
        await DeleteEachAsync(keys, cancellation);
        batching.Begin();
    }

    private static bool IsRefusal(AmazonS3Exception answer) => answer.StatusCode
        is HttpStatusCode.BadRequest
        or HttpStatusCode.Forbidden
        or HttpStatusCode.MethodNotAllowed
        or HttpStatusCode.NotImplemented;

    private Task DeleteEachAsync(string[] keys, CancellationToken cancellation) => Parallel.ForEachAsync(
        keys,
        new ParallelOptions { MaxDegreeOfParallelism = ParallelDeletes, CancellationToken = cancellation },
        async (key, stop) =>
            await calls.RunAsync(Action, call => client.DeleteObjectAsync(bucket, key, call.Token), stop));

    private async Task<bool> TryDeleteBatchAsync(string[] keys, Deadline call)
    {
        var request = new DeleteObjectsRequest
        {
            BucketName = bucket,
            Objects = [.. keys.Select(key => new KeyVersion { Key = key })],
            Quiet = true,
        };
        try
        {
            await client.DeleteBatchAsync(request, call.Token);
            return true;
        }
        catch (AmazonS3Exception e) when (IsRefusal(e))
        {
            return false;
        }
    }
}

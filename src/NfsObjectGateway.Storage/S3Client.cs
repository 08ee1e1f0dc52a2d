using System.Net;
using Amazon.Runtime;
using Amazon.Runtime.Internal;
using Amazon.Runtime.Internal.Util;
using Amazon.S3;
using Amazon.S3.Model;

namespace NfsObjectGateway.Storage;

/// <summary>The SDK's client, which also sends Content-MD5 once the store has asked for it.</summary>
/// <remarks>
/// A bucket with Object Lock wants that header on PUT, and older MinIO wants it on DeleteObjects. It is not sent
/// unasked, because directory buckets do not support it, a host in FIPS mode cannot compute it, and it is slow.
/// </remarks>
internal sealed class S3Client : AmazonS3Client
{
    private readonly Md5Step putMd5 = new(typeof(PutObjectRequest));
    private readonly Md5Step deleteMd5 = new(typeof(DeleteObjectsRequest));

    public S3Client(AmazonS3Config config)
        : base(config)
    {
    }

    public S3Client(AWSCredentials credentials, AmazonS3Config config)
        : base(credentials, config)
    {
    }

    /// <param name="transport">Is disposed if this fails.</param>
    public static S3Client Open(S3Options options, S3Transport transport, S3Failures failures)
    {
        try
        {
            var config = AwsSettings.ClientConfig(options, transport);
            return AwsSettings.Credentials(options) is { } credentials ? new(credentials, config) : new(config);
        }
        catch (AmazonClientException e)
        {
            transport.Dispose();
            throw failures.ExplainSetup(e);
        }
    }

    /// <param name="request">Makes the request, perhaps a second time.</param>
    public Task<PutObjectResponse> PutAsync(Func<PutObjectRequest> request, CancellationToken cancellation) =>
        putMd5.SendAsync(() => PutObjectAsync(request(), cancellation));

    public Task DeleteBatchAsync(DeleteObjectsRequest request, CancellationToken cancellation) =>
        deleteMd5.SendAsync(() => DeleteObjectsAsync(request, cancellation));

    protected override void CustomizeRuntimePipeline(RuntimePipeline pipeline)
    {
        base.CustomizeRuntimePipeline(pipeline);
        pipeline.AddHandlerBefore<Signer>(putMd5);
        pipeline.AddHandlerBefore<Signer>(deleteMd5);
    }

    /// <summary>Adds the header to one type of request. Only here is the body of a DeleteObjects to be had.</summary>
    private sealed class Md5Step(Type requestType) : PipelineHandler
    {
        private volatile bool isDemanded;

        public async Task<T> SendAsync<T>(Func<Task<T>> send)
        {
            var carriesMd5 = isDemanded;
            try
            {
                return await send();
            }
            catch (AmazonS3Exception e) when (!carriesMd5 && DemandsMd5(e))
            {
                isDemanded = true;
                return await send();
            }
        }

        public override Task<T> InvokeAsync<T>(IExecutionContext executionContext)
        {
            var context = executionContext.RequestContext;
            if (isDemanded && requestType.IsInstanceOfType(context.OriginalRequest))
            {
                ChecksumUtils.SetRequestChecksumMD5(context.Request);
            }

            return base.InvokeAsync<T>(executionContext);
        }

        private static bool DemandsMd5(AmazonS3Exception answer) =>
            answer.ErrorCode == "MissingContentMD5"
            || (answer.StatusCode == HttpStatusCode.BadRequest
                && answer.Message.Contains("Content-MD5", StringComparison.OrdinalIgnoreCase));
    }
}

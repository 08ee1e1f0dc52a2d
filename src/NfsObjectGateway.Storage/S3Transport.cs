using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Amazon.Runtime;

namespace NfsObjectGateway.Storage;

/// <summary>The HTTP client under the SDK.</summary>
internal sealed class S3Transport : HttpClientFactory, IDisposable
{
    private const string ServerAuthentication = "1.3.6.1.5.5.7.3.1";

    public S3Transport(string? caBundle)
    {
        var sockets = new SocketsHttpHandler
        {
            AllowAutoRedirect = false,
            UseCookies = false,
            ActivityHeadersPropagator = null,
            ConnectCallback = (context, cancellation) => StoreConnection.OpenAsync(context.DnsEndPoint, cancellation),

            // S3 closes a connection after about 20 idle seconds, and moves load by changing its DNS answers.
            PooledConnectionIdleTimeout = TimeSpan.FromSeconds(15),
            PooledConnectionLifetime = TimeSpan.FromMinutes(5),
        };
        if (caBundle is not null)
        {
            var authorities = ReadBundle(caBundle);
            sockets.SslOptions.RemoteCertificateValidationCallback = (_, certificate, chain, errors) => errors switch
            {
                SslPolicyErrors.RemoteCertificateChainErrors => IsIssued(certificate, chain, authorities),
                _ => errors == SslPolicyErrors.None,
            };
        }

        Http = new HttpClient(new SendSmallBodiesAtOnce(sockets)) { Timeout = Timeout.InfiniteTimeSpan };
    }

    public HttpClient Http { get; }

    public override HttpClient CreateHttpClient(IClientConfig clientConfig) => Http;

    public override bool UseSDKHttpClientCaching(IClientConfig clientConfig) => false;

    public override bool DisposeHttpClientsAfterUse(IClientConfig clientConfig) => false;

    public void Dispose() => Http.Dispose();

    private static X509Certificate2Collection ReadBundle(string path)
    {
        var authorities = new X509Certificate2Collection();
        try
        {
            authorities.ImportFromPemFile(path);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or CryptographicException)
        {
            throw UnusableBundle(path, e.Message.TrimEnd('.'), e);
        }

        if (authorities.Count == 0)
        {
            throw UnusableBundle(path, "it holds no certificate", null);
        }

        return authorities;
    }

    private static StoreException UnusableBundle(string path, string reason, Exception? cause) => new(
        StoreFault.Refused,
        $"Cannot use the CA bundle {path}: {reason}. Give --ca-bundle or AWS_CA_BUNDLE a PEM file.",
        cause);

    private static bool IsIssued(X509Certificate? certificate, X509Chain? sent, X509Certificate2Collection authorities)
    {
        using var chain = new X509Chain();
        chain.ChainPolicy.TrustMode = X509ChainTrustMode.CustomRootTrust;
        chain.ChainPolicy.RevocationMode = X509RevocationMode.NoCheck;
        chain.ChainPolicy.ApplicationPolicy.Add(new Oid(ServerAuthentication));
        chain.ChainPolicy.CustomTrustStore.AddRange(authorities);
        chain.ChainPolicy.ExtraStore.AddRange(sent?.ChainPolicy.ExtraStore ?? []);
        return certificate is X509Certificate2 leaf && chain.Build(leaf);
    }

    /// <summary>
    /// Drops the SDK's <c>Expect: 100-continue</c>, which adds a round trip to a PUT. A large body keeps it: beside
    /// its own time the round trip is little, and a store that refuses it says so before it is sent.
    /// </summary>
    private sealed class SendSmallBodiesAtOnce(HttpMessageHandler inner) : DelegatingHandler(inner)
    {
        protected override Task<HttpResponseMessage> SendAsync(
            HttpRequestMessage request, CancellationToken cancellationToken)
        {
            if (request.Content?.Headers.ContentLength is null or <= S3Upload.Step)
            {
                request.Headers.ExpectContinue = false;
            }

            return base.SendAsync(request, cancellationToken);
        }
    }
}

using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Amazon.Runtime;

namespace NfsObjectGateway.Storage;

/// <summary>The HTTP client under the SDK.</summary>
internal sealed class S3Transport : HttpClientFactory, IDisposable
{
    private const string ServerAuthentication = "1.3.6.1.5.5.7.3.1";

    private readonly HttpClient client;

    public S3Transport(string? caBundle)
    {
        var sockets = new SocketsHttpHandler
        {
            AllowAutoRedirect = false,
            UseCookies = false,
            ActivityHeadersPropagator = null,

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

        client = new HttpClient(new SendAtOnce(sockets)) { Timeout = Timeout.InfiniteTimeSpan };
    }

    public override HttpClient CreateHttpClient(IClientConfig clientConfig) => client;

    public override bool UseSDKHttpClientCaching(IClientConfig clientConfig) => false;

    public override bool DisposeHttpClientsAfterUse(IClientConfig clientConfig) => false;

    public void Dispose() => client.Dispose();

    private static X509Certificate2Collection ReadBundle(string path)
    {
        var authorities = new X509Certificate2Collection();
        Exception? failure = null;
        try
        {
            authorities.ImportFromPemFile(path);
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or CryptographicException)
        {
            failure = e;
        }

        var cause = failure?.Message.TrimEnd('.') ?? "it holds no certificate";
        return failure is null && authorities.Count > 0
            ? authorities
            : throw new StoreException(
                StoreFault.Refused, $"Cannot use the CA bundle {path}: {cause}. Give --ca-bundle a PEM file.", failure);
    }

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

    /// <summary>Drops the SDK's <c>Expect: 100-continue</c>, which adds a round trip to every PUT.</summary>
    private sealed class SendAtOnce(HttpMessageHandler inner) : DelegatingHandler(inner)
    {
        protected override Task<HttpResponseMessage> SendAsync(
            HttpRequestMessage request, CancellationToken cancellationToken)
        {
            request.Headers.ExpectContinue = false;
            return base.SendAsync(request, cancellationToken);
        }
    }
}

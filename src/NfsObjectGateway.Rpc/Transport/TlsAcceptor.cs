using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Rpc.Transport;

/// <summary>PEM files.</summary>
/// <param name="Certificate">The server's certificate, and then any intermediates.</param>
/// <param name="ClientAuthorities">
/// If not null, every TLS client must show a certificate that one of them signed.
/// </param>
internal sealed record TlsFiles(string Certificate, string Key, string? ClientAuthorities);

/// <summary>The server's side of RPC-with-TLS (RFC 9289). Each handshake uses the files as they are then.</summary>
internal sealed partial class TlsAcceptor
{
    private readonly TlsFiles files;
    private readonly ILogger logger;
    private readonly Lock gate = new();
    private (string Certificate, string Key, string? Authorities) loaded;
    private SslServerAuthenticationOptions options = null!;
    private string? lastFault;

    /// <exception cref="IOException">The files cannot be used. The message is for the user.</exception>
    public TlsAcceptor(TlsFiles files, ILogger logger)
    {
        (this.files, this.logger) = (files, logger);
        if (Refresh() is { } fault)
        {
            throw new IOException(fault);
        }
    }

    public Stream Accept(Stream plain)
    {
        SslServerAuthenticationOptions current;
        lock (gate)
        {
            // A rotation replaces two files, so for a moment they may not belong together.
            var fault = Refresh();
            if (fault is not null && fault != lastFault)
            {
                LogKept(fault);
            }

            (lastFault, current) = (fault, options);
        }

        var secure = new SslStream(new GatheringStream(plain));
        try
        {
            secure.AuthenticateAsServer(current);
            return secure;
        }
        catch
        {
            secure.Dispose();
            throw;
        }
    }

    private static X509Certificate2Collection Parse(string pem)
    {
        var certificates = new X509Certificate2Collection();
        certificates.ImportFromPem(pem);
        return certificates.Count > 0 ? certificates : throw new CryptographicException("It holds no PEM certificate.");
    }

    // Nothing that a client's certificate names is ever fetched.
    private static X509ChainPolicy Trusting(X509Certificate2Collection authorities)
    {
        var policy = new X509ChainPolicy
        {
            TrustMode = X509ChainTrustMode.CustomRootTrust,
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
        };
        policy.CustomTrustStore.AddRange(authorities);
        return policy;
    }

    /// <returns>Why the files cannot be used, or null.</returns>
    private string? Refresh()
    {
        var subject = files.ClientAuthorities;
        try
        {
            var authorities = subject is null ? null : File.ReadAllText(subject);
            subject = $"{files.Certificate} with {files.Key}";
            var texts =
                (Certificate: File.ReadAllText(files.Certificate), Key: File.ReadAllText(files.Key), authorities);
            if (texts == loaded)
            {
                return null;
            }

            var certificate = X509Certificate2.CreateFromPem(texts.Certificate, texts.Key);
            var context = SslStreamCertificateContext.Create(certificate, Parse(texts.Certificate), offline: true);
            subject = files.ClientAuthorities;
            options = new()
            {
                ServerCertificateContext = context,
                EnabledSslProtocols = SslProtocols.Tls13,
                ApplicationProtocols = [new("sunrpc")],

                // A resumed session would outlive the certificates that it was made with.
                AllowTlsResume = false,
                ClientCertificateRequired = authorities is not null,
                CertificateChainPolicy = Trusting(authorities is null ? [] : Parse(authorities)),
            };
            loaded = texts;
            return null;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or CryptographicException
            or ArgumentException)
        {
            return $"Cannot use {subject} for TLS: {e.Message}";
        }
    }

    [LoggerMessage(LogLevel.Warning, "{Fault} The certificates from before stay in use")]
    private partial void LogKept(string fault);
}

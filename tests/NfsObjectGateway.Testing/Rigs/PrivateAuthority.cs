using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>A certificate authority that nothing trusts, and a server certificate from it.</summary>
/// <param name="Bundle">The authority's certificate, as PEM.</param>
/// <param name="ServerCertificate">The path of a PKCS #12 file.</param>
internal sealed record PrivateAuthority(string Bundle, string ServerCertificate)
{
    public static PrivateAuthority Create(Scratch scratch, IPAddress server)
    {
        var (from, until) = (DateTimeOffset.UtcNow.AddDays(-1), DateTimeOffset.UtcNow.AddDays(1));
        using var authorityKey = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var authorityRequest = new CertificateRequest($"CN={Guid.NewGuid()}", authorityKey, HashAlgorithmName.SHA256);
        authorityRequest.CertificateExtensions.Add(X509BasicConstraintsExtension.CreateForCertificateAuthority());
        using var authority = authorityRequest.CreateSelfSigned(from, until);

        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest("CN=server", key, HashAlgorithmName.SHA256);
        var names = new SubjectAlternativeNameBuilder();
        names.AddIpAddress(server);
        request.CertificateExtensions.Add(names.Build());
        using var issued = request.Create(authority, from, until, [1]);
        using var withKey = issued.CopyWithPrivateKey(key);

        var path = scratch[$"{Guid.NewGuid()}.pfx"];
        File.WriteAllBytes(path, withKey.Export(X509ContentType.Pkcs12));
        return new(authority.ExportCertificatePem(), path);
    }
}

using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>How a client says who its user is. The numbers are the flavors that MOUNT lists (RFC 2623).</summary>
internal enum Security : uint
{
    /// <summary>AUTH_SYS, and AUTH_NONE for the anonymous user.</summary>
    Sys = 1,
    Krb5 = 390003,
    Krb5i = 390004,
    Krb5p = 390005,
}

/// <summary>The flavors that an export takes, the one that clients should prefer first.</summary>
internal sealed record SecurityList(params Security[] Flavors)
{
    public static SecurityList OnlySys { get; } = new(Security.Sys);

    public static SecurityList All { get; } = new(Enum.GetValues<Security>());

    public bool NeedsKeytab => Array.Exists(Flavors, flavor => flavor != Security.Sys);

    public static Security Of(in Credential credential) => credential.Service switch
    {
        GssService.None => Security.Krb5,
        GssService.Integrity => Security.Krb5i,
        GssService.Privacy => Security.Krb5p,
        _ => Security.Sys,
    };

    public static GssService ServiceOf(Security kerberos) => GssService.None + (kerberos - Security.Krb5);

    public bool Has(Security flavor) => Flavors[0] == flavor || Flavors.Contains(flavor);

    /// <summary>The numbers for MOUNT. SECINFO spells those of Kerberos out.</summary>
    public IEnumerable<uint> Numbers() => Flavors.SelectMany<Security, uint>(
        flavor => flavor == Security.Sys ? [(uint)AuthFlavor.Sys, (uint)AuthFlavor.None] : [(uint)flavor]);

    public bool Equals(SecurityList? other) => other is not null && Flavors.SequenceEqual(other.Flavors);

    public override int GetHashCode() => Flavors.Aggregate(0, HashCode.Combine);

    public override string ToString() => string.Join(", ", Flavors).ToLowerInvariant();
}

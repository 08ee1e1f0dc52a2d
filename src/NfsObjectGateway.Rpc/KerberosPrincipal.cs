using System.IO.Hashing;
using System.Text;

namespace NfsObjectGateway.Rpc;

/// <summary>What protects a call under RPCSEC_GSS besides its header. The numbers are those of RFC 2203.</summary>
internal enum GssService : uint
{
    None = 1,
    Integrity = 2,
    Privacy = 3,
}

/// <summary>Who a ticket has proved a caller to be.</summary>
/// <param name="Name">Such as <c>alice@EXAMPLE.COM</c>.</param>
/// <param name="OwnRealm">The realm of the server's key.</param>
internal sealed record KerberosPrincipal(string Name, string OwnRealm)
{
    /// <summary>The same in every process.</summary>
    public long Hash { get; } = (long)XxHash3.HashToUInt64(Encoding.UTF8.GetBytes(Name));

    /// <summary>The name without its realm, if that is the server's own and nothing in it is escaped.</summary>
    public string? LocalName => Name.EndsWith($"@{OwnRealm}", StringComparison.Ordinal) && !Name.Contains('\\')
        ? Name[..^(OwnRealm.Length + 1)]
        : null;
}

/// <summary>A user as the server's own name service knows it.</summary>
internal sealed record Account(uint Uid, uint Gid, uint[] Groups);

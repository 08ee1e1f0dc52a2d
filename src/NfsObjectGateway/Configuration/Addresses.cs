using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Configuration;

/// <summary>Reads the values that name a place on a network.</summary>
internal static partial class Addresses
{
    /// <summary>Reads <c>ADDR:PORT</c>. With no address it means all of them, IPv4 and IPv6.</summary>
    public static IPEndPoint ParseListener(string text)
    {
        var parts = ListenerPattern().Match(text).Groups;
        var address = parts["host"].Value.ToLowerInvariant() switch
        {
            "" => Socket.OSSupportsIPv6 ? IPAddress.IPv6Any : IPAddress.Any,
            "localhost" => IPAddress.Loopback,
            var host => TryParseAddress(host),
        };
        if (address is null || !ushort.TryParse(parts["port"].Value, CultureInfo.InvariantCulture, out var port))
        {
            throw new FormatException(
                "Write an IP address and a port up to 65535, such as 127.0.0.1:2049, or :2049 for every address.");
        }

        return new(address, port);
    }

    public static IPNetwork ParseNetwork(string text)
    {
        const string Advice = "Write an IP address or a range, such as 10.0.0.7, 10.0.0.0/16 or fd00::/8.";
        const int MappedPrefixBits = 96;

        var address = TryParseAddress(text.Split('/')[0]) ?? throw new FormatException(Advice);
        var range = text.Contains('/') ? text : $"{address}/{address.GetAddressBytes().Length * 8}";
        if (!IPNetwork.TryParse(range, out var network))
        {
            throw new FormatException(Advice);
        }

        // Clients that come over IPv4 are known by their IPv4 address, whatever the socket.
        if (address.IsIPv4MappedToIPv6 && network.PrefixLength >= MappedPrefixBits)
        {
            return new(network.BaseAddress.MapToIPv4(), network.PrefixLength - MappedPrefixBits);
        }

        return network;
    }

    public static Uri ParseEndpoint(string text)
    {
        if (!Uri.TryCreate(text.TrimEnd('/'), UriKind.Absolute, out var url)
            || url is not { Scheme: "http" or "https", UserInfo: "", Query: "", Fragment: "" })
        {
            throw new FormatException("Write a URL such as https://s3.example.com:9000, with no user or password.");
        }

        return new(url.AbsoluteUri.TrimEnd('/'));
    }

    public static string ParseHost(string text)
    {
        if (Uri.CheckHostName(text) == UriHostNameType.Unknown)
        {
            throw new FormatException("Write a host name or an IP address, with no port.");
        }

        return text.Trim('[', ']').ToLowerInvariant();
    }

    public static Referral ParseReferral(string text)
    {
        var match = ReferralPattern().Match(text);
        var path = match.Groups["path"].Value;
        if (!match.Success || Kinds.HasDotSegment(path))
        {
            throw new FormatException("Write /PATH=HOST:/REMOTE, such as /teams/a=gateway-a.example.com:/.");
        }

        return new(path.TrimEnd('/'), ParseHost(match.Groups["host"].Value), match.Groups["remote"].Value);
    }

    public static string Show(Referral referral) =>
        $"{referral.Path}={Mountable(referral.Server)}:{referral.RemotePath}";

    /// <summary>A host as it is written before <c>:/path</c>.</summary>
    public static string Mountable(string host) => host.Contains(':') ? $"[{host}]" : host;

    /// <summary>.NET also takes <c>10.1</c> and octal <c>010.0.0.1</c>, which nobody means.</summary>
    private static IPAddress? TryParseAddress(string text)
    {
        if (!IPAddress.TryParse(text, out var address))
        {
            return null;
        }

        var isUsualSpelling = address.AddressFamily == AddressFamily.InterNetworkV6 || address.ToString() == text;
        return isUsualSpelling ? address : null;
    }

    [GeneratedRegex(@"^(\[(?<host>[^\]]+)\]|(?<host>[^:]*)):(?<port>[0-9]+)$")]
    private static partial Regex ListenerPattern();

    [GeneratedRegex(@"^(?<path>(/[^/=]+)+/?)=(?<host>\[[^\]]+\]|[^:/]+):(?<remote>/.*)$")]
    private static partial Regex ReferralPattern();
}

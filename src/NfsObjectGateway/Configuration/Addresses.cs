using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text.RegularExpressions;
using NfsObjectGateway.Nfs;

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
        return address is not null && ushort.TryParse(parts["port"].Value, CultureInfo.InvariantCulture, out var port)
            ? new(address, port)
            : throw new FormatException(
                "Write an IP address and a port up to 65535, such as 127.0.0.1:2049, or :2049 for every address.");
    }

    public static IPNetwork ParseNetwork(string text)
    {
        var parts = text.Split('/');
        if (TryParseAddress(parts[0]) is { } address)
        {
            var whole = address.GetAddressBytes().Length * 8;
            if (IPNetwork.TryParse(parts.Length == 1 ? $"{address}/{whole}" : text, out var network))
            {
                // Clients that come over IPv4 are known by their IPv4 address, whatever the socket.
                return address.IsIPv4MappedToIPv6 && network.PrefixLength >= 96
                    ? new(network.BaseAddress.MapToIPv4(), network.PrefixLength - 96)
                    : network;
            }
        }

        throw new FormatException("Write an IP address or a range, such as 10.0.0.7, 10.0.0.0/16 or fd00::/8.");
    }

    public static Uri ParseEndpoint(string text) =>
        Uri.TryCreate(text.TrimEnd('/'), UriKind.Absolute, out var url)
        && url is { Scheme: "http" or "https", UserInfo: "", Query: "", Fragment: "" }
            ? new(url.AbsoluteUri.TrimEnd('/'))
            : throw new FormatException("Write a URL such as https://s3.example.com:9000, with no user or password.");

    public static string ParseHost(string text) => Uri.CheckHostName(text) == UriHostNameType.Unknown
        ? throw new FormatException("Write a host name or an IP address, with no port.")
        : text.Trim('[', ']').ToLowerInvariant();

    public static Referral ParseReferral(string text) =>
        ReferralPattern().Match(text) is { Success: true, Groups: var parts }
        && !parts["path"].Value.Split('/').Any(name => name is "." or "..")
            ? new(parts["path"].Value.TrimEnd('/'), ParseHost(parts["host"].Value), parts["remote"].Value)
            : throw new FormatException("Write /PATH=HOST:/REMOTE, such as /teams/a=gateway-a.example.com:/.");

    public static string Show(Referral referral) =>
        $"{referral.Path}={Mountable(referral.Server)}:{referral.RemotePath}";

    /// <summary>A host as it is written before <c>:/path</c>.</summary>
    public static string Mountable(string host) => host.Contains(':') ? $"[{host}]" : host;

    /// <summary>.NET also takes <c>10.1</c> and octal <c>010.0.0.1</c>, which nobody means.</summary>
    private static IPAddress? TryParseAddress(string text) =>
        IPAddress.TryParse(text, out var address)
        && (address.AddressFamily == AddressFamily.InterNetworkV6 || address.ToString() == text)
            ? address
            : null;

    [GeneratedRegex(@"^(\[(?<host>[^\]]+)\]|(?<host>[^:]*)):(?<port>[0-9]+)$")]
    private static partial Regex ListenerPattern();

    [GeneratedRegex(@"^(?<path>(/[^/=]+)+/?)=(?<host>\[[^\]]+\]|[^:/]+):(?<remote>/.*)$")]
    private static partial Regex ReferralPattern();
}

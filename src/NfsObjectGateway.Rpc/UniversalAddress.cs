using System.Globalization;
using System.Net;

namespace NfsObjectGateway.Rpc;

/// <summary>An endpoint as text: the host and the two bytes of the port, joined by dots (RFC 5665).</summary>
internal static class UniversalAddress
{
    public static string Format(IPAddress host, int port) => $"{host}.{port >> 8}.{port & 0xFF}";

    public static IPEndPoint? Parse(string text) =>
        text.Split('.') is [.. var host, var high, var low]
        && IPAddress.TryParse(string.Join('.', host), out var address)
        && byte.TryParse(high, CultureInfo.InvariantCulture, out var first)
        && byte.TryParse(low, CultureInfo.InvariantCulture, out var second)
            ? new(address, (first << 8) | second)
            : null;
}

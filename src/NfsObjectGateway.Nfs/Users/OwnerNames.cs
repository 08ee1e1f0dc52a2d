using System.Globalization;
using System.Text;
using System.Text.Unicode;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.Users;

/// <summary>Turns NFSv4's names of users, or of groups, into ids and back (RFC 8881, section 5.9).</summary>
internal sealed class OwnerNames(Lookups<string, uint?> ids, Lookups<uint, string?> names, NfsServerOptions options)
{
    private const int LongestName = 256;

    public static uint? ParseNumber(ReadOnlySpan<byte> text) =>
        uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var id) && id != uint.MaxValue
            ? id
            : null;

    /// <summary>Takes a number or <c>name@domain</c>. A name of digits that nobody has is that number.</summary>
    public async ValueTask<(NfsStatus Status, uint Id)> ParseAsync(ReadOnlyMemory<byte> text)
    {
        var at = text.Span.LastIndexOf((byte)'@');
        if (at < 0)
        {
            return Found(ParseNumber(text.Span), text.IsEmpty ? NfsStatus.Inval : NfsStatus.BadOwner);
        }

        var (name, domain) = (text[..at], text[(at + 1)..]);
        if (name.Length is 0 or > LongestName || !Utf8.IsValid(text.Span) || !IsOwnDomain(domain.Span))
        {
            return (NfsStatus.BadOwner, 0);
        }

        var answer = await ids.GetAsync(Encoding.UTF8.GetString(name.Span));
        return answer.IsLate ? (NfsStatus.Delay, 0) : Found(answer.Value ?? ParseNumber(name.Span), NfsStatus.BadOwner);
    }

    /// <summary>Fetches what <see cref="Write"/> needs.</summary>
    public async ValueTask LearnAsync(uint id) => await names.GetAsync(id);

    /// <summary>Encodes an id as its name if that is wanted and known, and else as a number.</summary>
    public void Write(XdrWriter writer, uint id, bool asName)
    {
        if (asName && names.Peek(id).Value is { } name)
        {
            writer.WriteString($"{name}@{options.OwnerDomain}");
            return;
        }

        Span<byte> digits = stackalloc byte[10];
        id.TryFormat(digits, out var length, provider: CultureInfo.InvariantCulture);
        writer.WriteOpaque(digits[..length]);
    }

    private static (NfsStatus Status, uint Id) Found(uint? id, NfsStatus otherwise) =>
        id is { } found ? (NfsStatus.Ok, found) : (otherwise, 0);

    private bool IsOwnDomain(ReadOnlySpan<byte> domain) =>
        options.OwnerDomain is { } own ? Ascii.EqualsIgnoreCase(domain, own) : !domain.IsEmpty;
}

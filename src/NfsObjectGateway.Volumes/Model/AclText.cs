using System.Globalization;

namespace NfsObjectGateway.Volumes.Model;

/// <summary>An ACL as <c>getfacl</c> and archives write it.</summary>
internal static class AclText
{
    private static readonly Dictionary<AclTag, string> Words = new()
    {
        [AclTag.Owner] = "user",
        [AclTag.User] = "user",
        [AclTag.OwningGroup] = "group",
        [AclTag.Group] = "group",
        [AclTag.Mask] = "mask",
        [AclTag.Other] = "other",
    };

    public static string Show(Acl acl, char between) => string.Join(between, acl.Entries.Select(Show));

    /// <param name="idOf">Gives the id of a user's or a group's name, or null.</param>
    /// <exception cref="FormatException">It is no ACL, or has a name without an id.</exception>
    public static Acl Parse(string text, Func<AclTag, string, uint?> idOf)
    {
        var entries = text.Split('\n')
            .SelectMany(line => line.Split('#')[0].Split(',', StringSplitOptions.TrimEntries))
            .Where(entry => entry.Length > 0)
            .Select(entry => ParseEntry(entry, idOf));
        return Acl.TryMake(entries) ?? throw new FormatException("Its entries make no ACL, or too long a one.");
    }

    private static string Show(AclEntry entry)
    {
        char Letter(Access bit, char letter) => entry.Access.HasFlag(bit) ? letter : '-';
        return $"{Words[entry.Tag]}:{(entry.IsNamed ? entry.Id : null)}:"
            + $"{Letter(Access.Read, 'r')}{Letter(Access.Write, 'w')}{Letter(Access.Execute, 'x')}";
    }

    // star and libarchive put the id behind a name, as a fourth field.
    private static AclEntry ParseEntry(string text, Func<AclTag, string, uint?> idOf)
    {
        if (text.Split(':') is not [var word, var name, var letters, .. var more] || !letters.All("rwx-".Contains))
        {
            throw new FormatException("An entry makes no sense.");
        }

        var tag = Words.Keys.FirstOrDefault(
            known => Words[known] == word && new AclEntry(known, default).IsNamed == (name != ""));
        var access = (letters.Contains('r') ? Access.Read : 0)
            | (letters.Contains('w') ? Access.Write : 0)
            | (letters.Contains('x') ? Access.Execute : 0);
        var entry = new AclEntry(tag, access);
        if (!entry.IsNamed)
        {
            return entry;
        }

        var isNumber = uint.TryParse(more.FirstOrDefault(name), NumberStyles.None, null, out var id);
        return entry with
        {
            Id = isNumber ? id : idOf(tag, name) ?? throw new FormatException($"There is no {word} {name} here."),
        };
    }
}

using System.Globalization;
using NfsObjectGateway.Nfs.Exports;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Configuration;

/// <summary>Reads and shows the <c>exports</c> of a configuration file. An entry is a rule for each client.</summary>
internal static class ExportList
{
    private static readonly Kind<Mode> Access = Kinds.Choice<Mode>();
    private static readonly Kind<Squash> Squashing = Kinds.Choice<Squash>();
    private static readonly Kind<IReadOnlyList<System.Net.IPNetwork>> Networks =
        Kinds.List(Kinds.Scalar(null, Addresses.ParseNetwork));

    private static readonly Kind<IReadOnlyList<Security>> Flavors = Kinds.List(Kinds.Choice<Security>());
    private static readonly Kind<uint> Id = Kinds.Scalar(null, ParseId);

    private static readonly string[] Keys =
    [
        "path", "clients", "access", "squash", "anonymous-uid", "anonymous-gid", "require-privileged-port",
        "require-tls", "security", "look-up-groups",
    ];

    private enum Mode
    {
        Ro,
        Rw,
    }

    public static Kind<IReadOnlyList<ExportRule>> Kind { get; } =
        new("EXPORT", (node, _) => Read(node), rules => new YamlSequenceNode(rules.Select(Show))) { IsList = true };

    private static List<ExportRule> Read(YamlNode list)
    {
        if (list is not YamlSequenceNode entries)
        {
            throw Shapeless(list);
        }

        var rules = new List<ExportRule>();
        foreach (var entry in entries)
        {
            foreach (var rule in ReadEntry(entry as YamlMappingNode ?? throw Shapeless(entry)))
            {
                if (rules.Exists(other => (other.Path, other.Clients) == (rule.Path, rule.Clients)))
                {
                    throw new ValueException(entry, $"{rule.Path} is exported to {rule.Clients} twice. Keep one.");
                }

                rules.Add(rule);
            }
        }

        return rules;
    }

    private static IEnumerable<ExportRule> ReadEntry(YamlMappingNode entry)
    {
        var values = new Dictionary<string, YamlNode>();
        foreach (var (key, value) in entry.Children)
        {
            var name = (key as YamlScalarNode)?.Value ?? "";
            var known = Array.Find(Keys, candidate => Spelling.Same(candidate, name))
                ?? throw new ValueException(key, $"An export has no such key.{Spelling.Hint(name, Keys)}");
            if (!values.TryAdd(known, value))
            {
                throw new ValueException(key, "The export has this key twice. Keep one.");
            }
        }

        T Get<T>(string key, Kind<T> kind, T otherwise) =>
            values.TryGetValue(key, out var node) ? ValueException.At(node, () => kind.Read(node, "/")) : otherwise;

        // What is left out is the cautious choice, as in exports(5).
        var rule = new ExportRule(Get("path", Kinds.Scalar(null, ParsePath), ""), default)
        {
            IsReadOnly = Get("access", Access, Mode.Ro) == Mode.Ro,
            Squash = Get("squash", Squashing, Squash.Root),
            AnonymousUid = Get("anonymous-uid", Id, Rpc.Credential.Nobody),
            AnonymousGid = Get("anonymous-gid", Id, Rpc.Credential.Nobody),
            NeedsPrivilegedPort = Get("require-privileged-port", Kinds.Switch, false),
            NeedsTls = Get("require-tls", Kinds.Switch, false),
            Security = new([.. Get("security", Flavors, [Security.Sys]).Distinct()]),
            LooksUpGroups = Get("look-up-groups", Kinds.Switch, false),
        };
        if (rule.Security.Flavors is [])
        {
            throw new ValueException(values["security"], "List one or more of sys, krb5, krb5i and krb5p.");
        }

        var clients = Get("clients", Networks, []);
        if (rule.Path == "" || clients.Count == 0)
        {
            throw Shapeless(entry);
        }

        return clients.Select(network => rule with { Clients = network });
    }

    private static string ParsePath(string text)
    {
        if (!text.StartsWith('/') || text.Any(char.IsControl) || Kinds.HasDotSegment(text))
        {
            throw new FormatException("Write a path in the volume, such as /teams/a, without . or .. in it.");
        }

        return "/" + string.Join('/', VolumePath.Components(text));
    }

    private static uint ParseId(string text)
    {
        if (!uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var id) || id == uint.MaxValue)
        {
            throw new FormatException("Give a numeric user or group id, such as 65534.");
        }

        return id;
    }

    private static ValueException Shapeless(YamlNode node) =>
        new(node, "Write a list in which each export has a path and clients: '- {path: /a, clients: [10.0.0.0/16]}'.");

    private static YamlMappingNode Show(ExportRule rule)
    {
        YamlNode[] values =
        [
            rule.Path,
            Networks.Show([rule.Clients]),
            Access.Show(rule.IsReadOnly ? Mode.Ro : Mode.Rw),
            Squashing.Show(rule.Squash),
            Id.Show(rule.AnonymousUid),
            Id.Show(rule.AnonymousGid),
            Kinds.Switch.Show(rule.NeedsPrivilegedPort),
            Kinds.Switch.Show(rule.NeedsTls),
            Flavors.Show(rule.Security.Flavors),
            Kinds.Switch.Show(rule.LooksUpGroups),
        ];
        return new(Keys.Zip(values, (key, value) => KeyValuePair.Create((YamlNode)key, value)));
    }
}

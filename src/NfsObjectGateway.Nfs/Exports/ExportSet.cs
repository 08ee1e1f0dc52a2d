using System.Net;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>One version of the rules, with their paths looked up. It never changes.</summary>
internal sealed class ExportSet
{
    private readonly Dictionary<InodeId, Export> byDirectory = [];
    private readonly Dictionary<FileId, List<(Export Export, int Step)>> byWaypoint = [];
    private IPNetwork[] networks = [];
    private IPNetwork[] lookingUpGroups = [];

    public IEnumerable<Export> All => byDirectory.Values;

    public int Count => byDirectory.Count;

    /// <summary>The change attribute of waypoints, whose listings depend on the rules.</summary>
    public ulong Version { get; } = (ulong)Random.Shared.NextInt64();

    /// <exception cref="IOException">A path cannot be exported. The message is for the user.</exception>
    public static async Task<ExportSet> OpenAsync(
        IFileSystem files, IReadOnlyList<ExportRule> rules, CancellationToken cancellation)
    {
        var set = new ExportSet
        {
            networks = [.. rules.Select(rule => rule.Clients).Distinct()],
            lookingUpGroups = [.. rules.Where(rule => rule.LooksUpGroups).Select(rule => rule.Clients).Distinct()],
        };
        foreach (var group in rules.GroupBy(rule => "/" + string.Join('/', VolumePath.Components(rule.Path))))
        {
            var path = await VolumePath.OpenAsync(files, group.Key, "export", cancellation);
            var export = new Export(group.Key, path, [.. group.OrderByDescending(rule => rule.Clients.PrefixLength)]);
            set.byDirectory[path.Directory.Inode] = export;
            for (var step = 0; step < path.Steps.Count - 1; step++)
            {
                set.byWaypoint.TryAdd(path.Steps[step].Directory, []);
                set.byWaypoint[path.Steps[step].Directory].Add((export, step));
            }
        }

        return set;
    }

    public bool Admits(IPAddress client) => Holds(networks, client);

    public bool LooksUpGroups(IPAddress client) => Holds(lookingUpGroups, client);

    /// <summary>The rule for a client if this directory is exported to it: that of the narrowest network.</summary>
    public ExportRule? RuleAt(InodeId directory, IPAddress client) =>
        byDirectory.TryGetValue(directory, out var export) ? export.RuleFor(client) : null;

    /// <summary>The entries of a directory that lead a client towards its exports, by name.</summary>
    public IEnumerable<(byte[] Name, FileId Directory)> Onward(FileId waypoint, IPAddress client) =>
        (byWaypoint.GetValueOrDefault(waypoint) ?? [])
            .Where(way => way.Export.RuleFor(client) is not null)
            .Select(way => way.Export.Way.Steps[way.Step + 1])
            .DistinctBy(step => step.Directory);

    /// <summary>The flavors of all that a waypoint leads a client to. It takes any itself.</summary>
    public SecurityList SecurityBelow(FileId waypoint, IPAddress client) => new(
    [
        .. (byWaypoint.GetValueOrDefault(waypoint) ?? [])
            .SelectMany(way => way.Export.RuleFor(client)?.Security.Flavors ?? [])
            .Distinct()
            .OrderBy(flavor => flavor != Security.Sys),
    ]);

    /// <summary>The path of an export or a waypoint, if the directory is one.</summary>
    public string? PathOf(InodeId directory)
    {
        if (byDirectory.TryGetValue(directory, out var export))
        {
            return export.Path;
        }

        return byWaypoint.FirstOrDefault(waypoint => waypoint.Key.Inode == directory).Value is [var (below, step), ..]
            ? "/" + string.Join('/', VolumePath.Components(below.Path).Take(step))
            : null;
    }

    /// <summary>Whether a directory is an export or leads to one.</summary>
    public bool Pins(FileId directory) => byDirectory.ContainsKey(directory.Inode) || byWaypoint.ContainsKey(directory);

    private static bool Holds(IPNetwork[] networks, IPAddress client)
    {
        foreach (var network in networks)
        {
            if (network.Contains(client))
            {
                return true;
            }
        }

        return false;
    }
}

/// <param name="Rules">The narrowest network first.</param>
internal sealed record Export(string Path, VolumePath Way, ExportRule[] Rules)
{
    public ExportRule? RuleFor(IPAddress client)
    {
        foreach (var rule in Rules)
        {
            if (rule.Clients.Contains(client))
            {
                return rule;
            }
        }

        return null;
    }
}

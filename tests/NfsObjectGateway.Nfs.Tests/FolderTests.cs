using System.Text.RegularExpressions;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Nfs.Tests;

/// <summary>Keeps the folders of each project free of circles. Between projects, the compiler does that.</summary>
/// <remarks>It reads the source, because constants and enumerations leave no trace in the compiled code.</remarks>
public sealed partial class FolderTests
{
    /// <summary>The files directly in a project's folder.</summary>
    private const string Top = ".";

    /// <summary>The program's entry point, which no other file can use.</summary>
    private const string EntryPoint = "Program.cs";

    /// <summary>The folders of each project, lowest first. A folder may use only those before it.</summary>
    private static readonly Dictionary<string, string[]> Orders = new()
    {
        ["NfsObjectGateway"] =
            [Top, "Configuration", "Monitoring", "Control", "Transfer", "Csi", "Serving", "Commands"],
        ["NfsObjectGateway.Nfs"] =
        [
            "Model", "State", "Users", "Exports", "Calls", "Monitoring", "Portmap", "Mount", "Nlm", "V3",
            "V4/Compounds", "V4/Attributes", "V4/Callbacks", "V4/Operations", "V4", Top,
        ],
        ["NfsObjectGateway.Rpc"] = ["Buffers", "Xdr", Top, "Gss", "Transport"],
        ["NfsObjectGateway.Storage"] = [Top],
        ["NfsObjectGateway.Volumes"] =
        [
            "Model", "Runtime", "Bucket", "Metadata", "Log", "Journaling", "Data", "Recovery", "Copying", "Files",
            "Browsing", "Maintenance", "Trees", Top,
        ],
    };

    private static readonly string Sources = Path.Combine(Rig.Repository, "src");

    public static TheoryData<string> Projects =>
        [.. Directory.GetDirectories(Sources).Select(folder => Path.GetFileName(folder))];

    /// <summary>Comments and plain strings. An interpolated string stays, as it can hold code.</summary>
    [GeneratedRegex("""(?<kept>\$"(\\.|[^"\\\n])*")|//.*|"(\\.|[^"\\\n])*["]""")]
    private static partial Regex Prose { get; }

    [GeneratedRegex(@"\ninternal [\w ]*?(?:class|struct|interface|enum|record) (?!struct )(\w+)")]
    private static partial Regex TypeDeclaration { get; }

    [Theory]
    [MemberData(nameof(Projects))]
    public void A_folder_uses_only_the_folders_below_it(string project)
    {
        var order = Orders[project];
        var files = Read(project).ToLookup(file => file.Folder);

        Assert.Equal(order.Order(), files.Select(folder => folder.Key).Order());
        Assert.All(files.SelectMany(folder => folder), file =>
            Assert.Contains($"namespace {file.Namespace};", file.Code, StringComparison.Ordinal));

        var upward =
            from place in Enumerable.Range(0, order.Length)
            from file in files[order[place]]
            from above in order.Skip(place + 1).SelectMany(folder => files[folder])
            where Uses(file, above)
            select $"{file.Folder}/{file.Name} uses {above.Namespace}, which is above it.";
        var faults = upward.Distinct().ToList();
        Assert.True(faults.Count == 0, string.Join('\n', faults));
    }

    private static IEnumerable<SourceFile> Read(string project)
    {
        var root = Path.Combine(Sources, project);
        foreach (var path in Directory.GetFiles(root, "*.cs", SearchOption.AllDirectories))
        {
            if (path == Path.Combine(root, EntryPoint))
            {
                continue;
            }

            var folder = Path.GetRelativePath(root, Path.GetDirectoryName(path)!);
            var space = folder == Top ? project : $"{project}.{folder.Replace('/', '.')}";
            var code = Prose.Replace(File.ReadAllText(path), "${kept}");
            string[] types = [.. TypeDeclaration.Matches(code).Select(match => match.Groups[1].Value)];
            yield return new(folder, Path.GetFileName(path), space, code, types);
        }
    }

    private static bool Uses(SourceFile file, SourceFile other)
    {
        if (file.Code.Contains($"using {other.Namespace};", StringComparison.Ordinal))
        {
            return true;
        }

        // A type of an enclosing namespace needs neither a using nor its folder's name in front of it.
        var isEnclosing = file.Namespace.StartsWith(other.Namespace + ".", StringComparison.Ordinal);
        var folderName = other.Namespace.Split('.')[^1];
        return other.Types
            .Where(type => file.Code.Contains(type, StringComparison.Ordinal))
            .Any(type => Regex.IsMatch(file.Code, $@"\b{folderName}\.{type}\b")
                || (isEnclosing && IsUsedAsType(type, file.Code)));
    }

    /// <summary>Tells <c>Volume v</c>, <c>Volume.X</c> or <c>new Volume</c> from a member called Volume.</summary>
    private static bool IsUsedAsType(string name, string code) =>
        Regex.IsMatch(code, $@"(?<![\w.]){name}([.<>\[]|\??\s+\w)|(\b(new|is|as) |typeof\(|<){name}\b");

    private sealed record SourceFile(string Folder, string Name, string Namespace, string Code, string[] Types);
}

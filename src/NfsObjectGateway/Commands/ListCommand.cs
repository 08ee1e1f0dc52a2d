using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Transfer;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Commands;

internal sealed class ListCommand : ConfiguredCommand
{
    private readonly Argument<string> path = new("PATH")
    {
        Description = "A directory or a file in the volume.",
        DefaultValueFactory = _ => "/",
    };

    public ListCommand()
        : base(
            "ls",
            "List a directory. It needs no gateway, and only reads the store.",
            [Settings.At, .. StoreContext.Flags]) =>
        Add(path);

    protected override Task<ExitStatus> RunAsync(Config config, ParseResult parsed)
    {
        var top = Transfers.PathIn(parsed, path);
        return StoreContext.RunAsync(config, async context =>
        {
            await using var volume = await Volume.OpenPastAsync(
                context.Options, context.Environment, config.Get(Settings.At), context, context.Stop);
            var tree = new VolumeTree(volume.Files, context.Stop);
            var found = tree.Find(top);
            var lines = found.IsDirectory
                ? tree.List(found).Select(entry => (Name: TreePath.Show(entry.Name), entry.File))
                : [(TreePath.Show(top.Name), found)];
            context.ClearProgress();
            foreach (var (name, file) in lines.OrderBy(line => line.Name, StringComparer.Ordinal))
            {
                Console.WriteLine(Describe(name, file));
            }

            return ExitStatus.Done;
        });
    }

    private static string Describe(string name, Inode file) =>
        $"{UnixModes.Show(file.Type, file.Mode)} {file.Links,3} {file.Uid,5} {file.Gid,5} {file.Size,13} "
        + $"{file.Mtime.ToDateTime():yyyy-MM-dd'T'HH:mm:ss'Z'} {name}"
        + (file.Target is { } target ? $" -> {TreePath.Show(target)}" : "");
}

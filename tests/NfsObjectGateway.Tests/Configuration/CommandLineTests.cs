using System.CommandLine;
using NfsObjectGateway.Commands;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Tests.Configuration;

public sealed class CommandLineTests : IDisposable
{
    private readonly Scratch scratch = new();
    private readonly Dictionary<string, string?> environment = Gateway.CleanEnvironment();

    public static TheoryData<string> Examples =>
        [.. new DirectoryInfo(Path.Combine(Rig.Repository, "config")).GetFiles("*.yaml").Select(file => file.Name)];

    [Fact]
    public async Task Flags_override_variables_which_override_the_file()
    {
        environment["NFSGW_CONFIG"] = scratch.Write("a.yaml", """
            store: s3://bucket/prefix
            access-key-id: me
            secret-access-key: hunter2
            lease: 1s
            memory: 1GiB
            cache-size: 1GiB
            allow: 10.0.0.1
            portmapper: true
            """);
        (environment["NFSGW_MEMORY"], environment["NFSGW_CACHE_SIZE"]) = ("2GiB", "2GiB");

        var shown = await RunAsync("config check --cache-size=3GiB --allow ::1 --allow 127.0.0.2 --portmapper=false");

        string[] expected =
        [
            "lease: 1s",
            "memory: 2GiB",
            "cache-size: 3GiB",
            "allow:\n  - ::1/128\n  - 127.0.0.2/32",
            "portmapper: false",
            "secret-access-key: (hidden)",
        ];
        Assert.All(expected, line => Assert.Contains($"\n{line}\n", shown.Succeeded().Output));
        Assert.DoesNotContain("hunter2", shown.Output);
    }

    [Theory]
    [MemberData(nameof(Examples))]
    public async Task An_example_is_valid_and_what_is_printed_reads_back_the_same(string name)
    {
        var first = (await RunAsync($"config check {Path.Combine(Rig.Repository, "config", name)}")).Succeeded();
        var second = await RunAsync($"config check --config {scratch.Write(name, first.Output)}");

        Assert.Equal((first.Output, ""), (second.Output, first.Errors));
    }

    [Theory]
    [InlineData("serve --cach-size 1GiB", "There is no flag --cach-size here. Did you mean --cache-size?")]
    [InlineData("serve --durability fast", "--durability: 'fast' is not a valid durability setting. Choose one of")]
    [InlineData("serve --store", "--store")]
    [InlineData("serve --store --bogus", "looks like a flag")]
    [InlineData("serve --lease 1s --lease 2s", "--lease")]
    [InlineData("serve --secret-access-key hunter2", "Set NFSGW_SECRET_ACCESS_KEY")]
    [InlineData("serve --secret=hunter2", "There is no flag --secret here")]
    [InlineData("snapshot delete old --store=s3://bucket", "'snapshot delete' has no use for --store. Leave it out.")]
    [InlineData("serve s3://bucket", "belongs to no flag")]
    [InlineData("serve --config missing.yaml", "there is no such file")]
    [InlineData("serve --config .", "it is a directory")]
    [InlineData("serve --config /dev/zero", "too long")]
    [InlineData("sevre", "Did you mean 'serve'?")]
    [InlineData("serve --bucket b", "There is no flag --bucket here. Did you mean --store?")]
    [InlineData("serve --colour red", "There is no flag --colour here. See ")]
    [InlineData("mount", "There is no command 'mount'. See ")]
    [InlineData("snapshot restore old", "To go back to a snapshot, use 'nfs-gateway restore --at NAME'.")]
    [InlineData("snapshot rm old", "Did you mean 'delete'?")]
    [InlineData("snapshot show", "There is no command 'show'. See ")]
    [InlineData("serve --store my-bucket/my-volume --region eu-west-1", "region is for an S3 store")]
    [InlineData("serve --store my-bucket/my-volume --ca-bundle ca.pem", "the store is the local directory")]
    [InlineData("trace --client somewhere", "--client: 'somewhere'")]
    [InlineData("serve --put-price $5", "Write a price without its sign")]
    [InlineData("completion dos", "There is no script for 'dos'. Choose one of: bash, zsh, fish.")]
    [InlineData("help sevre", "There is no command 'sevre'. Did you mean 'serve'?")]
    [InlineData("stop", "To stop a gateway, send it SIGTERM.")]
    [InlineData("--store s3://bucket", "Give a command first")]
    [InlineData("config", "Give a command first: check")]
    [InlineData("drain --timeout soon", "--timeout: 'soon'")]
    public async Task A_wrong_command_line_gives_one_line_and_creates_nothing(string line, string expected)
    {
        var ending = await RunAsync(line);

        ending.FailedWith(ExitStatus.Usage, expected);
        Assert.DoesNotContain("hunter2", ending.Errors);
        Assert.Empty(Directory.GetFileSystemEntries(scratch.Root));
    }

    [Fact]
    public async Task Help_and_version_are_complete()
    {
        static IEnumerable<Symbol> Under(Command command) =>
            command.Children.SelectMany(child => child is Command inner ? [inner, .. Under(inner)] : new[] { child });

        Assert.All(
            Under(CommandLine.Root()), symbol => Assert.False(string.IsNullOrEmpty(symbol.Description), symbol.Name));
        var help = (await RunAsync("serve --help")).Succeeded().Output;
        Assert.All(
            Settings.All.Where(s => s.Sources.HasFlag(Sources.Flag)), s => Assert.Contains($"  {s.Flag} ", help));
        Assert.Matches(@"^\d+\.\d+\.\d+\S*\n$", (await RunAsync("--version")).Succeeded().Output);
    }

    [Theory]
    [InlineData("help", "--help")]
    [InlineData("help snapshot create", "snapshot create --help")]
    [InlineData("quota help", "quota --help")]
    [InlineData("version", "--version")]
    public async Task Help_and_version_are_commands_too(string command, string flag) =>
        Assert.Equal((await RunAsync(flag)).Succeeded().Output, (await RunAsync(command)).Succeeded().Output);

    [Fact]
    public void The_manual_lists_every_setting_with_its_default()
    {
        var rows = File.ReadAllLines(Path.Combine(Rig.Repository, "docs", "configuring.md"));

        Assert.All(Settings.All, setting => Assert.Contains(
            rows,
            row => row.StartsWith($"| `{setting.Name}` |", StringComparison.Ordinal)
                && (setting.Default is null || row.Contains($"| `{setting.Default}` |", StringComparison.Ordinal))));
    }

    public void Dispose() => scratch.Dispose();

    private Task<Ending> RunAsync(string line)
    {
        environment["XDG_DATA_HOME"] = scratch.Root;
        return new Launch([Gateway.Program, .. line.Split(' ')]) { Environment = environment, Directory = scratch.Root }
            .RunAsync();
    }
}

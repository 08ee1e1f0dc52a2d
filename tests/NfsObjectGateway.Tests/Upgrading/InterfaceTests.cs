using System.Text.RegularExpressions;
using NfsObjectGateway.Tests.Deployment;

namespace NfsObjectGateway.Tests.Upgrading;

/// <summary>What the last release offered is still there.</summary>
public sealed class InterfaceTests
{
    [Theory]
    [InlineData("")]
    [InlineData("serve")]
    [InlineData("status")]
    [InlineData("drain")]
    [InlineData("check")]
    [InlineData("restore")]
    [InlineData("config check")]
    [InlineData("key rotate")]
    [InlineData("snapshot create")]
    [InlineData("snapshot list")]
    [InlineData("snapshot delete")]
    public async Task Every_command_and_flag_is_still_offered(string command)
    {
        string[] words = [.. command.Split(' ', StringSplitOptions.RemoveEmptyEntries), "--help"];

        var released = await new Launch([await Release.ProgramAsync(), .. words]).OutputAsync();
        var current = await new Launch([Gateway.Program, .. words]).OutputAsync();

        AssertKeeps(released, current, @"--[a-z-]+|(?<=^  )[a-z]+");
    }

    [Theory]
    [InlineData("aws.yaml")]
    [InlineData("local.yaml")]
    [InlineData("other-s3.yaml")]
    public async Task Every_setting_of_a_released_config_file_still_means_the_same(string name)
    {
        using var scratch = new Scratch();
        string[] words = ["config", "check", "--config", scratch.Write(name, await ReleasedAsync($"config/{name}"))];
        var environment = Gateway.CleanEnvironment();

        var released = new Launch([await Release.ProgramAsync(), .. words]) { Environment = environment };
        var current = new Launch([Gateway.Program, .. words]) { Environment = environment };

        AssertKeeps(await released.OutputAsync(), await current.OutputAsync(), @"^[a-z-]+: +\S*");
    }

    [Fact]
    public async Task Every_route_series_and_status_field_is_still_served()
    {
        await using var released = await Release.GatewayAsync();
        await released.ServeAsync();
        await using var current = await Gateway.StartAsync();

        (string Route, string Names)[] routes =
        [
            ("/metrics", @"^nfsgw_(?!build_info)\S+"),
            ("/metrics", @"^# TYPE .*"),
            ("/status.json", @"""\w+"":"),
            ("/", "<title>"),
            ("/healthz", ".+"),
            ("/readyz", ".+"),
            ("/readyz/standby", ".+"),
        ];
        foreach (var (route, names) in routes)
        {
            var token = TestContext.Current.CancellationToken;
            AssertKeeps(
                await released.Http.GetStringAsync(route, token),
                await current.Http.GetStringAsync(route, token),
                names);
        }
    }

    [Fact]
    public async Task The_chart_takes_every_released_value()
    {
        using var scratch = new Scratch();
        var values = scratch.Write("values.yaml", await ReleasedAsync("helm/nfs-object-gateway/values.yaml"));

        var rendered = await Chart.Helm(4, ["template", "--values", values, "files"], Chart.Store)
            .OutputAsync();

        Assert.Contains("kind: StatefulSet", rendered);
        AssertKeeps(File.ReadAllText(values), File.ReadAllText($"{Chart.Folder}/values.yaml"), @"^ *\w+:");
    }

    private static Task<string> ReleasedAsync(string path) =>
        new Launch("git", "-C", Rig.Repository, "show", $"{Release.Commit}:{path}").OutputAsync();

    private static void AssertKeeps(string released, string current, string pattern)
    {
        IEnumerable<string> Names(string text) =>
            Regex.Matches(text, pattern, RegexOptions.Multiline).Select(match => match.Value);

        Assert.NotEmpty(Names(released));
        Assert.Empty(Names(released).Except(Names(current)));
    }
}

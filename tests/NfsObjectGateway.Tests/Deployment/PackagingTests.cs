using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace NfsObjectGateway.Tests.Deployment;

/// <summary>These build what is committed, not what is in the working tree.</summary>
public sealed class PackagingTests : IDisposable
{
    private static readonly TimeSpan BuildTime = TimeSpan.FromMinutes(15);

    private readonly Scratch scratch = new();

    [Fact]
    public async Task A_fresh_clone_serves_at_once_and_its_tool_serves_a_mount_once_the_clone_is_gone()
    {
        LinuxGuest.Require();
        await CloneAsync();
        await ServeByTheFirstCommandOfTheReadmeAsync();
        var install = File.ReadLines(Path.Combine(Rig.Repository, "README.md"))
            .Where(line => Regex.IsMatch(line, "^dotnet (pack|tool install)"))
            .Select(line => line.Replace("--global", $"--tool-path {scratch["tools"]}"));

        await BuildAsync("clone", string.Join('\n', install));
        Assert.Empty(await BuildAsync("clone", "git status --porcelain"));
        Directory.Delete(scratch["clone"], recursive: true);

        await using var gateway = new Gateway([]) { Executable = scratch["tools/nfs-gateway"] };
        await gateway.ServeAsync();
        await using var guest = await LinuxGuest.StartAsync();
        await guest.MountAsync(gateway);
        await guest.RunAsync("echo installed >/mnt/file");
        using var mount = await Mounted.OnAsync(gateway);
        Assert.Equal("installed\n", await mount.ReadTextAsync("file"));
    }

    [Fact]
    public async Task The_build_stage_of_the_dockerfile_makes_one_file_that_serves_without_dotnet()
    {
        await CloneAsync();
        var stage = File.ReadAllText(scratch["clone/Dockerfile"]).Split("\nFROM ")[1];
        var script = Regex.Matches(stage, "^(COPY|RUN) (.*)$", RegexOptions.Multiline).Select(step =>
            step.Groups[1].Value == "RUN"
                ? step.Groups[2].Value
                : Regex.Replace(step.Groups[2].Value, @"(\S+) ", "../clone/$1 ").Insert(0, "cp -r "));
        Directory.CreateDirectory(scratch["stage"]);

        var architecture = RuntimeInformation.OSArchitecture == Architecture.X64 ? "amd64" : "arm64";
        await BuildAsync("stage", $"TARGETARCH={architecture}\n{string.Join('\n', script)}");

        File.Move(scratch["stage/out/nfs-gateway"], scratch["nfs-gateway"]);
        await using var gateway = new Gateway([]) { Executable = scratch["nfs-gateway"] };
        gateway.Environment["DOTNET_BUNDLE_EXTRACT_BASE_DIR"] = scratch["unpacked"];
        await gateway.ServeAsync();
        using var mount = await Mounted.OnAsync(gateway);
        await mount.SaveAsync("file", "text");
        Assert.True(await gateway.MetricAsync("nfsgw_nfs_written_bytes_total") > 0);
        Assert.DoesNotContain("Microsoft.NETCore.App", File.ReadAllText($"/proc/{gateway.Process.Id}/maps"));
        (await gateway.AskAsync("drain")).Succeeded();
    }

    [Fact]
    public async Task The_systemd_unit_is_valid()
    {
        Rig.Require("systemd-analyze");
        var unit = File.ReadAllText(Path.Combine(Rig.Repository, "config", "nfs-gateway.service"))
            .Replace("/usr/local/bin/nfs-gateway", Gateway.Program);

        var ending = await new Launch(
            "systemd-analyze", "verify", scratch.Write("nfs-gateway.service", unit)).RunAsync();

        Assert.DoesNotContain("nfs-gateway.service", ending.Succeeded().Errors);
    }

    public void Dispose() => scratch.Dispose();

    private Task<string> CloneAsync()
    {
        Rig.Require("git");
        return new Launch("git", "clone", "--quiet", Rig.Repository, scratch["clone"]).OutputAsync();
    }

    private async Task ServeByTheFirstCommandOfTheReadmeAsync()
    {
        var readme = File.ReadLines(scratch["clone/README.md"]);
        var serve = Shell("clone", readme.SkipWhile(line => line != "```sh").ElementAt(1));
        serve.Environment["XDG_DATA_HOME"] = scratch["home"];
        serve.Environment["NFSGW_LISTEN"] = $"127.0.0.1:{Rig.ClaimPort()}";
        serve.Environment["NFSGW_HTTP"] = $"127.0.0.1:{Rig.ClaimPort()}";

        await using var process = serve.Start();

        await process.UntilPrintedAsync($"Serving the local directory {scratch["home"]}");
    }

    private Task<string> BuildAsync(string folder, string script) => Shell(folder, script).OutputAsync(BuildTime);

    /// <summary>Starts no build server, which would outlive the test and hold its output open.</summary>
    private Launch Shell(string folder, string script) => new("bash", "-euc", script)
    {
        Directory = scratch[folder],
        Environment = new(Gateway.CleanEnvironment())
        {
            ["MSBUILDDISABLENODEREUSE"] = "1",
            ["UseSharedCompilation"] = "false",
            ["RunAnalyzers"] = "false",
        },
    };
}

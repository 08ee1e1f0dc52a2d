using System.Globalization;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>A running Linux guest from <c>rig/linux-client</c> that takes shell scripts, several at once.</summary>
/// <remarks>It sees this host's files and programs, and knows this host as <c>server</c>.</remarks>
internal sealed class LinuxGuest : IAsyncDisposable
{
    // Starting a process is slow under emulation, so the loop sleeps by reading a pipe that nobody writes.
    private const string Agent = """
        mkfifo /run/never && exec 8<>/run/never
        for ((n = 1; ; n++)); do
          until [[ -e $0/$n.sh ]]; do read -r -t 0.05 -u 8; done
          { SHARE=$0 bash -euo pipefail "$0/$n.sh" >"$0/$n.out" 2>"$0/$n.err"; echo $? >"$0/$n.status"; } &
        done
        """;

    private readonly ChildProcess machine;
    private int scripts;

    private LinuxGuest(Network network, TimeSpan lifetime) => machine = network.Enter(new(
        Rig.Script("linux-client"), "--share", Share.Root, "--timeout", $"{lifetime.TotalSeconds:0}",
        "bash", "-c", Agent, Share.Root)).Start();

    /// <summary>A directory that host and guest share uncached. Scripts find it in <c>$SHARE</c>.</summary>
    public Scratch Share { get; } = new();

    public static void Require()
    {
        Rig.RequireRoot();
        Rig.Require("qemu-system-x86_64", "mount.nfs");
    }

    public static async Task<LinuxGuest> StartAsync(Network? network = null)
    {
        Require();
        var guest = new LinuxGuest(network ?? Network.Loopback, TimeSpan.FromMinutes(20));
        await guest.RunAsync("true");
        return guest;
    }

    /// <summary>Runs a script under <c>bash -euo pipefail</c>, which must succeed, and gives its output.</summary>
    public async Task<string> RunAsync(string script) => (await TryAsync(script)).Succeeded().Output.TrimEnd('\n');

    public async Task<Ending> TryAsync(string script)
    {
        var name = Share[$"{Interlocked.Increment(ref scripts)}"];
        string Read(string kind) => File.Exists($"{name}.{kind}") ? File.ReadAllText($"{name}.{kind}") : "";

        await File.WriteAllTextAsync($"{name}.new", script);
        File.Move($"{name}.new", $"{name}.sh");
        try
        {
            await machine.UntilAsync("the script ended", () => Task.FromResult(Read("status").EndsWith('\n')));
        }
        catch (TimeoutException e)
        {
            throw new TimeoutException($"Did not end:\n{script}\n{Read("out")}\n{Read("err")}", e);
        }

        return new(script, int.Parse(Read("status"), CultureInfo.InvariantCulture), Read("out"), Read("err"));
    }

    /// <summary>Mounts a gateway. NFSv3 gets no locks unless the gateway has a portmapper.</summary>
    /// <param name="options">More mount options, each after a comma.</param>
    public Task MountAsync(Gateway gateway, string version = "3", string at = "/mnt", string options = "")
    {
        var port = gateway.Nfs.Port;
        var (before, ports) = (version, gateway.Arguments.Contains("--portmapper")) switch
        {
            ("3", true) => ("pidof rpc.statd || { mkdir -p /run/rpcbind; rpcbind; rpc.statd; }", ""),
            ("3", false) => ("", $",nolock,tcp,port={port},mountport={port}"),
            _ => ("", $",port={port}"),
        };
        return RunAsync($"{before}\nmkdir -p {at}; mount -t nfs -o vers={version}{ports}{options} server:/ {at}");
    }

    /// <summary>Cuts the power.</summary>
    public async ValueTask DisposeAsync()
    {
        if (!machine.HasExited)
        {
            await machine.SignalAsync("TERM");
            await machine.EndAsync();
            Share.Dispose();
        }
    }
}

using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using Xunit;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>What the rigs share: where things are, what they need, ports and waiting.</summary>
internal static class Rig
{
    /// <summary>Long enough for a loaded machine. Only a failing test waits this long.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromMinutes(3);

    private static readonly List<Socket> PortClaims = [];

    public static string Repository { get; } = FindRepository();

    public static string Script(string name) => Path.Combine(Repository, "tests", "rig", name);

    /// <summary>A program that the running project references.</summary>
    public static string Built(string name) => Path.Combine(AppContext.BaseDirectory, name);

    /// <summary>Skips the test, with the reason, unless these programs are installed.</summary>
    public static void Require(params string[] programs)
    {
        var folders = Environment.GetEnvironmentVariable("PATH")!.Split(':');
        var missing = programs.Where(name => !folders.Any(folder => File.Exists(Path.Combine(folder, name)))).ToList();
        Assert.SkipWhen(missing.Count > 0, $"Needs {string.Join(", ", missing)}, which tests/run installs.");
    }

    public static void RequireRoot() => Assert.SkipUnless(Environment.IsPrivilegedProcess, "Needs root.");

    /// <summary>
    /// A port that stays free across restarts: no other test run gets it, nor any outgoing connection.
    /// </summary>
    public static int ClaimPort()
    {
        while (true)
        {
            // Even, and the next one is free too: Ceph and Ganesha take a pair.
            var port = 2 * Random.Shared.Next(6_000, 16_000);
            var claim = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
            try
            {
                claim.Bind(new UnixDomainSocketEndPoint($"\0nfs-gateway-tests-{port}"));
                foreach (var each in new[] { port, port + 1 })
                {
                    using var probe = new TcpListener(IPAddress.Loopback, each);
                    probe.Start();
                }

                lock (PortClaims)
                {
                    PortClaims.Add(claim);
                }

                return port;
            }
            catch (SocketException e) when (e.SocketErrorCode == SocketError.AddressAlreadyInUse)
            {
                claim.Dispose();
            }
        }
    }

    public static Task UntilAsync(string what, Func<bool> holds) => UntilAsync(what, () => Task.FromResult(holds()));

    public static async Task UntilAsync(string what, Func<Task<bool>> holds, TimeSpan? limit = null)
    {
        var start = Stopwatch.GetTimestamp();
        while (!await holds())
        {
            if (Stopwatch.GetElapsedTime(start) > (limit ?? Patience))
            {
                throw new TimeoutException($"Gave up waiting until {what}.");
            }

            await Task.Delay(25);
        }
    }

    public static async Task<bool> AnswersAsync(HttpClient http, string route)
    {
        try
        {
            return (await http.GetAsync(route)).IsSuccessStatusCode;
        }
        catch (HttpRequestException)
        {
            return false;
        }
    }

    private static string FindRepository()
    {
        var folder = new DirectoryInfo(AppContext.BaseDirectory);
        while (folder is not null && !File.Exists(Path.Combine(folder.FullName, "NfsObjectGateway.sln")))
        {
            folder = folder.Parent;
        }

        return folder?.FullName ?? Environment.CurrentDirectory;
    }
}

using System.Security.Cryptography;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests;

internal static class Checks
{
    /// <summary>Asserts that a command failed with one line that holds each of the given parts.</summary>
    public static void FailedWith(this Ending ending, ExitStatus status, params string[] parts)
    {
        var line = Assert.Single(ending.Errors.Split('\n', StringSplitOptions.RemoveEmptyEntries));
        Assert.All(parts, part => Assert.Contains(part, line));
        Assert.Equal((int)status, ending.Status);
        Assert.Empty(ending.Output);
    }

    /// <summary>Asserts the status of a command that may have shown progress or done a part of its work.</summary>
    public static void EndedWith(this Ending ending, ExitStatus status, params string[] parts)
    {
        Assert.All(parts, part => Assert.Contains(part, ending.Errors));
        Assert.Equal((int)status, ending.Status);
    }

    /// <summary>False for an error, and for a connection that closes without an answer.</summary>
    public static async Task<bool> SucceedsAsync<T>(Task<Reply3<T>> call)
    {
        try
        {
            return (await call).Status == NfsStatus.Ok;
        }
        catch (IOException)
        {
            return false;
        }
    }

    /// <summary>Waits until the gateway has tried the failing store several more times.</summary>
    public static async Task UntilRetriedAsync(this MemoryS3Server s3, int times = 3)
    {
        var before = (await s3.TrafficAsync()).Faulted;
        await Rig.UntilAsync("the store was retried", async () => (await s3.TrafficAsync()).Faulted >= before + times);
    }

    public static Task UntilUploadedAsync(this Gateway gateway) =>
        Rig.UntilAsync("nothing was pending", async () => await gateway.MetricAsync("nfsgw_pending_bytes") == 0);

    /// <summary>The names and contents of everything under a directory.</summary>
    public static string[] Fingerprint(string directory) =>
    [
        .. Directory.GetFileSystemEntries(directory, "*", SearchOption.AllDirectories).Order().Select(path =>
            File.Exists(path) && new FileInfo(path).Length > 0
                ? $"{path} {Convert.ToHexString(SHA256.HashData(File.ReadAllBytes(path)))}"
                : path),
    ];
}

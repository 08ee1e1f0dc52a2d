using System.Text;
using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Commands;

/// <summary>Standard output for a command that runs until it is interrupted.</summary>
/// <remarks>The console's own stream hides a closed pipe, so after <c>| head</c> the command would never end.</remarks>
internal sealed class LiveOutput : IDisposable
{
    private const int BrokenPipe = 32;

    private readonly FileStream raw = new(new SafeFileHandle(1, ownsHandle: false), FileAccess.Write, bufferSize: 0);

    /// <summary>Runs a command, which is done when nobody reads its output any more.</summary>
    public static async Task<ExitStatus> RunAsync(Func<LiveOutput, Task> command)
    {
        using var output = new LiveOutput();
        try
        {
            await command(output);
        }
        catch (IOException failure) when (failure.HResult == BrokenPipe)
        {
            // The reader has seen enough.
        }

        return ExitStatus.Done;
    }

    public void WriteLine(string text)
    {
        // A file stream keeps its own offset, and would write over what standard error adds to the same file.
        if (raw.CanSeek || !Console.IsOutputRedirected)
        {
            Console.WriteLine(text);
            return;
        }

        raw.Write(Encoding.UTF8.GetBytes(text + "\n"));
    }

    public void Dispose() => raw.Dispose();
}

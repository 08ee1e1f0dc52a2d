using System.Diagnostics;
using System.Text;

namespace NfsObjectGateway.Testing.Rigs;

/// <summary>A command line, with the variables that it adds to the environment. A null value removes one.</summary>
internal sealed record Launch(params IReadOnlyList<string> Words)
{
    public Dictionary<string, string?> Environment { get; init; } = [];

    public string? Directory { get; init; }

    /// <summary>The same command, run by another, such as <c>nsenter</c>.</summary>
    public Launch Under(params string[] runner) => this with { Words = [.. runner, .. Words] };

    public ChildProcess Start() => new(this);

    public async Task<Ending> RunAsync(TimeSpan? limit = null)
    {
        await using var process = Start();
        process.CloseInput();
        return await process.EndAsync(limit);
    }

    /// <summary>Runs a command that must succeed, and gives its standard output.</summary>
    public async Task<string> OutputAsync(TimeSpan? limit = null) => (await RunAsync(limit)).Succeeded().Output;
}

/// <summary>How a command ended.</summary>
internal sealed record Ending(string Command, int Status, string Output, string Errors)
{
    public Ending Succeeded() => Status == 0
        ? this
        : throw new InvalidOperationException($"Exit status {Status} from: {Command}\n{Output}\n{Errors}");
}

/// <summary>A running command. Disposing it kills it and all that it started.</summary>
internal sealed class ChildProcess : IAsyncDisposable
{
    private readonly Process process;
    private readonly StringBuilder output = new();
    private readonly StringBuilder errors = new();
    private readonly Task collected;
    private readonly string command;

    public ChildProcess(Launch launch)
    {
        var start = new ProcessStartInfo(launch.Words[0], launch.Words.Skip(1))
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = launch.Directory,
        };
        foreach (var (name, value) in launch.Environment)
        {
            start.Environment[name] = value;
            _ = value is null && start.Environment.Remove(name);
        }

        command = string.Join(' ', launch.Words);
        process = Process.Start(start)!;
        collected = Task.WhenAll(
            CollectAsync(process.StandardOutput, output), CollectAsync(process.StandardError, errors));
    }

    public int Id => process.Id;

    public bool HasExited => process.HasExited;

    public string Output => Read(output);

    public string Errors => Read(errors);

    public void CloseInput() => process.StandardInput.Close();

    /// <param name="name">Such as <c>TERM</c>, <c>KILL</c>, <c>STOP</c> or <c>CONT</c>.</param>
    public Task SignalAsync(string name) => new Launch("bash", "-c", $"kill -s {name} {Id}").OutputAsync();

    /// <summary>Waits for a condition, and fails with the output if the process ends first.</summary>
    public async Task UntilAsync(string what, Func<Task<bool>> holds)
    {
        try
        {
            await Rig.UntilAsync(what, async () => await holds() || (HasExited && await HeldAtExitAsync(what, holds)));
        }
        catch (TimeoutException e)
        {
            throw new TimeoutException($"{e.Message} {command}\n{Output}\n{Errors}", e);
        }
    }

    public Task UntilPrintedAsync(string text) => UntilAsync(
        $"it printed '{text}'", () => Task.FromResult((Output + Errors).Contains(text, StringComparison.Ordinal)));

    public async Task<Ending> EndAsync(TimeSpan? limit = null)
    {
        try
        {
            await Task.WhenAll(process.WaitForExitAsync(), collected).WaitAsync(limit ?? Rig.Patience);
            return new(command, process.ExitCode, Output, Errors);
        }
        catch (TimeoutException e)
        {
            throw new TimeoutException($"Did not end: {command}\n{Output}\n{Errors}", e);
        }
    }

    public async ValueTask DisposeAsync()
    {
        if (!HasExited)
        {
            process.Kill(entireProcessTree: true);
            await process.WaitForExitAsync();
        }

        process.StandardInput.Dispose();
    }

    private static async Task CollectAsync(StreamReader stream, StringBuilder text)
    {
        while (await stream.ReadLineAsync() is { } line)
        {
            lock (text)
            {
                text.Append(line).Append('\n');
            }
        }
    }

    private static string Read(StringBuilder text)
    {
        lock (text)
        {
            return text.ToString();
        }
    }

    private async Task<bool> HeldAtExitAsync(string what, Func<Task<bool>> holds)
    {
        var ending = await EndAsync();
        return await holds() ? true : throw new InvalidOperationException(
            $"Exit status {ending.Status} before {what}: {command}\n{Output}\n{Errors}");
    }
}

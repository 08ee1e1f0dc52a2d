using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>A real disk whose faults a test turns on.</summary>
internal sealed class FailingDisk(IDisk disk) : IDisk
{
    public bool IsFailing { get; set; }

    public bool FailsOverwrites { get; set; }

    /// <summary>What each fsync waits for.</summary>
    public Task Delay { get; set; } = Task.CompletedTask;

    public string? FailsMoveTo { get; set; }

    public async ValueTask SyncAsync(string path)
    {
        await Delay;
        await disk.SyncAsync(IsFailing ? throw new IOException("Input/output error") : path);
    }

    public ValueTask WriteAsync(SafeFileHandle file, long offset, ReadOnlyMemory<byte> content) =>
        IsFailing || FailsOverwrites
            ? throw new IOException("Input/output error")
            : disk.WriteAsync(file, offset, content);

    public ValueTask CreateAsync(string path, ReadOnlyMemory<byte> content) => disk.CreateAsync(path, content);

    public void Move(string from, string to) => disk.Move(from, to == FailsMoveTo ? throw new IOException() : to);

    public (long Free, long Total) Measure(string directory) => disk.Measure(directory);
}

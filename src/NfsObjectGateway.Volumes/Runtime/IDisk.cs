using Microsoft.Win32.SafeHandles;

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>The calls by which local writes become durable. Anything else may be lost with the power.</summary>
internal interface IDisk
{
    /// <summary>Makes what was written to a file durable.</summary>
    ValueTask SyncAsync(string path);

    /// <summary>Writes over part of a file. It is durable on return. A power cut meanwhile may tear it.</summary>
    ValueTask WriteAsync(SafeFileHandle file, long offset, ReadOnlyMemory<byte> content);

    /// <summary>Creates a private file. It is durable on return, and never appears in part.</summary>
    ValueTask CreateAsync(string path, ReadOnlyMemory<byte> content);

    /// <summary>Renames a file or a directory, durably.</summary>
    void Move(string from, string to);

    (long Free, long Total) Measure(string directory);
}

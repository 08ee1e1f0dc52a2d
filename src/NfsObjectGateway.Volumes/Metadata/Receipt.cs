using System.Buffers.Binary;
using System.IO.Hashing;
using Microsoft.Win32.SafeHandles;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A small file beside the database that says how much of it has been durable.</summary>
/// <remarks>
/// SQLite's write-ahead log and the redo file both take a damaged record for a torn end, and drop it with all that
/// follows. Only this shows that something is missing. It is never synced, so it can say too little but never too much.
/// </remarks>
internal sealed class Receipt : IDisposable
{
    private const int ContentSize = 2 * sizeof(long);

    private readonly Lock gate = new();
    private readonly string path;
    private SafeFileHandle? file;

    public Receipt(string database)
    {
        path = Path.Combine(Path.GetDirectoryName(database)!, "receipt");
        var stored = File.Exists(path) ? File.ReadAllBytes(path) : [];
        if (stored.Length == ContentSize + sizeof(ulong)
            && BinaryPrimitives.ReadUInt64LittleEndian(stored.AsSpan(ContentSize)) == Checksum(stored))
        {
            Commits = BinaryPrimitives.ReadInt64LittleEndian(stored);
            LastChange = BinaryPrimitives.ReadInt64LittleEndian(stored.AsSpan(sizeof(long)));
        }
    }

    /// <summary>The number of SQLite's commits.</summary>
    public long Commits { get; private set; }

    /// <summary>The last change set, in SQLite or in the redo file.</summary>
    public long LastChange { get; private set; }

    /// <summary>Forgets change sets that are known to be lost, whose numbers are about to be used again.</summary>
    public void Lower(long lastChange)
    {
        LastChange = 0;
        Raise(lastChange: lastChange);
    }

    public void Raise(long commits = 0, long lastChange = 0)
    {
        Span<byte> stored = stackalloc byte[ContentSize + sizeof(ulong)];
        lock (gate)
        {
            Commits = Math.Max(Commits, commits);
            LastChange = Math.Max(LastChange, lastChange);
            BinaryPrimitives.WriteInt64LittleEndian(stored, Commits);
            BinaryPrimitives.WriteInt64LittleEndian(stored[sizeof(long)..], LastChange);
            BinaryPrimitives.WriteUInt64LittleEndian(stored[ContentSize..], Checksum(stored));
            try
            {
                file ??= LocalDisk.OpenPrivate(path, FileMode.OpenOrCreate);
                RandomAccess.Write(file, stored, 0);
            }
            catch (IOException)
            {
                // A full disk only leaves it saying too little.
            }
        }
    }

    public void Dispose() => file?.Dispose();

    private static ulong Checksum(ReadOnlySpan<byte> stored) => XxHash3.HashToUInt64(stored[..ContentSize]);
}

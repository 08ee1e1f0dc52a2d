using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Log;

/// <summary>The content of a delta checkpoint, in a local file: change sets, each after its length.</summary>
internal static class DeltaFile
{
    /// <summary>Copies the change sets between two positions out of the log.</summary>
    /// <returns>False if change sets alone do not lead there, or the log is damaged.</returns>
    public static async Task<bool> TryWriteAsync(
        string path, LogStore log, LogPosition from, LogPosition to, CancellationToken cancellation)
    {
        using var writer =
            new BinaryWriter(new FileStream(LocalDisk.OpenPrivate(path, FileMode.CreateNew), FileAccess.Write));
        var position = from;
        await foreach (var slot in log.InspectAsync(from.Sequence, to.Sequence, cancellation))
        {
            if (slot.Object is not { IsFence: false } changes
                || !changes.Follows(position)
                || changes.Sets.Any(set => ChangeCodec.Decode(set).Changes is [RollBack]))
            {
                return false;
            }

            position = changes.Advance(position);
            foreach (var set in changes.Sets)
            {
                writer.Bytes(set);
            }
        }

        return position == to;
    }

    public static IEnumerable<EncodedSet> Read(string path)
    {
        using var reader = new BinaryReader(File.OpenRead(path));
        for (var length = reader.BaseStream.Length; reader.BaseStream.Position < length;)
        {
            yield return EncodedSet.Decode(reader.ReadBytes(reader.Read7BitEncodedInt()));
        }
    }
}

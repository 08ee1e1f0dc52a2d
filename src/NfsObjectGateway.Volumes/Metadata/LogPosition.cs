using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A place in the log: just after one object.</summary>
/// <param name="Chain">A hash of that object and all before it.</param>
/// <param name="LastChange">The number of the last change set up to there.</param>
/// <param name="Bytes">The size of all objects up to there.</param>
internal readonly record struct LogPosition(
    long Sequence, UInt128 Chain, uint Epoch, Guid Writer, long LastChange, long Bytes)
{
    public static LogPosition Read(BinaryReader reader) =>
        new(reader.Number(), reader.Hash(), reader.Unsigned(), reader.Id(), reader.Number(), reader.Number());

    public void Write(BinaryWriter writer)
    {
        writer.Number(Sequence);
        writer.Hash(Chain);
        writer.Number(Epoch);
        writer.Id(Writer);
        writer.Numbers(LastChange, Bytes);
    }
}

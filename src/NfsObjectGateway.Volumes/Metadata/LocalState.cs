using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>What one gateway remembers beside the volume's metadata.</summary>
/// <param name="Position">How far the log is known to hold what this database does.</param>
/// <param name="Writers">The ids under which this data directory may have written the newest log object.</param>
/// <param name="HasServed">Whether one of them became the volume's writer.</param>
/// <param name="Promised">No later change set was acknowledged before it was in the bucket.</param>
internal sealed record LocalState(LogPosition Position, Guid[] Writers, bool HasServed, long Promised)
{
    public static LocalState Read(BinaryReader reader) =>
        new(LogPosition.Read(reader), reader.List(Binary.Id), reader.ReadBoolean(), reader.Number());

    public void Write(BinaryWriter writer)
    {
        Position.Write(writer);
        writer.Number(Writers.Length);
        foreach (var id in Writers)
        {
            writer.Id(id);
        }

        writer.Write(HasServed);
        writer.Number(Promised);
    }
}

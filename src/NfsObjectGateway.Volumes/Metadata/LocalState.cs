using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>What one gateway remembers beside the volume's metadata.</summary>
/// <param name="Position">How far the log is known to hold what this database does.</param>
/// <param name="Writers">The ids under which this data directory may have written the newest log object.</param>
/// <param name="HasServed">Whether one of them became the volume's writer.</param>
/// <param name="Promised">No later change set was acknowledged before it was in the bucket.</param>
internal sealed record LocalState(LogPosition Position, Guid[] Writers, bool HasServed, long Promised)
{
    /// <summary>
    /// If not zero, the first slot from which the log may not rebuild this database. Then an image must be published
    /// before anything else is, and the outbox may have gaps.
    /// </summary>
    public long UnsoundFrom { get; init; }

    /// <summary>
    /// If not zero, the last change set that this disk held before it was damaged. What the log lacks of those is lost.
    /// </summary>
    public long HeldBeforeDamage { get; init; }

    public static LocalState Read(BinaryReader reader)
    {
        var state = new LocalState(
            LogPosition.Read(reader), reader.List(Binary.Id), reader.ReadBoolean(), reader.Number());
        var isFormat1 = reader.BaseStream.Position == reader.BaseStream.Length;
        return isFormat1 ? state : state with { UnsoundFrom = reader.Number(), HeldBeforeDamage = reader.Number() };
    }

    public LocalState WithUnsoundLog(long from) =>
        this with { UnsoundFrom = UnsoundFrom == 0 ? from : Math.Min(UnsoundFrom, from) };

    public void Write(BinaryWriter writer)
    {
        Position.Write(writer);
        writer.Number(Writers.Length);
        foreach (var id in Writers)
        {
            writer.Id(id);
        }

        writer.Write(HasServed);
        writer.Numbers(Promised, UnsoundFrom, HeldBeforeDamage);
    }
}

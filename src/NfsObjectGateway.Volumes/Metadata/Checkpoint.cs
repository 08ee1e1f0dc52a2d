using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The metadata in the bucket: an image of it, or a delta, which is the change sets since another.</summary>
/// <param name="Time">The time of its last change set.</param>
/// <param name="IsRollBack">It is the tree that a roll-back brought back, and no start for a restore.</param>
internal sealed record Checkpoint(
    CheckpointId Id, LogPosition Position, Timestamp Time, int Parts, long StoredBytes, bool IsRollBack)
{
    /// <summary>These numbers are stored.</summary>
    private enum Kind : byte
    {
        Image = 0,
        RollBack = 1,
        Delta = 2,
    }

    /// <summary>The checkpoint that a delta follows, or null for an image.</summary>
    public CheckpointId? Base { get; init; }

    public IEnumerable<string> ObjectKeys =>
        Enumerable.Range(0, Parts).Select(part => Keys.Part(Id, part)).Prepend(Keys.Manifest(Id));

    /// <summary>Whether the log can still be replayed from here.</summary>
    public bool StartsRestore(long logCondemned) => !IsRollBack && Position.Sequence >= logCondemned;

    public static Checkpoint Read(BinaryReader reader)
    {
        var image = new Checkpoint(
            new(reader.Number()),
            LogPosition.Read(reader),
            new(reader.Number()),
            checked((int)reader.Unsigned()),
            reader.Number(),
            IsRollBack: false);
        return (Kind)reader.ReadByte() switch
        {
            Kind.Image => image,
            Kind.RollBack => image with { IsRollBack = true },
            Kind.Delta when reader.Number() is var below && below < image.Id.Value => image with { Base = new(below) },
            var kind => throw new FormatException($"An impossible checkpoint of kind {kind}."),
        };
    }

    public void Write(BinaryWriter writer)
    {
        writer.Number(Id.Value);
        Position.Write(writer);
        writer.Numbers(Time.Value, Parts, StoredBytes);
        if (Base is { } below)
        {
            writer.Write((byte)Kind.Delta);
            writer.Number(below.Value);
        }
        else
        {
            writer.Write((byte)(IsRollBack ? Kind.RollBack : Kind.Image));
        }
    }
}

using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The metadata in the bucket: an image of it, or a delta, which is the change sets since another.</summary>
/// <param name="Time">The time of its last change set.</param>
/// <param name="IsRollBack">
/// It has no place in this log, and is no start for a restore: it is the tree that a roll-back brought back, or a
/// snapshot that was copied here.
/// </param>
internal sealed record Checkpoint(
    CheckpointId Id, LogPosition Position, Timestamp Time, int Parts, long StoredBytes, bool IsRollBack)
{
    /// <summary>These numbers are stored.</summary>
    [Flags]
    private enum Traits : byte
    {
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
        var traits = (Traits)reader.ReadByte();
        CheckpointId? below = traits.HasFlag(Traits.Delta) ? new(reader.Number()) : null;
        if (traits > (Traits.RollBack | Traits.Delta) || below?.Value >= image.Id.Value)
        {
            throw new FormatException("An impossible checkpoint.");
        }

        return image with { IsRollBack = traits.HasFlag(Traits.RollBack), Base = below };
    }

    public void Write(BinaryWriter writer)
    {
        writer.Number(Id.Value);
        Position.Write(writer);
        writer.Numbers(Time.Value, Parts, StoredBytes);
        writer.Write((byte)((IsRollBack ? Traits.RollBack : 0) | (Base is null ? 0 : Traits.Delta)));
        if (Base is { } below)
        {
            writer.Number(below.Value);
        }
    }
}

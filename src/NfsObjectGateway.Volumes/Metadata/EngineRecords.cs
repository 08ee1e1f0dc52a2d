using System.Buffers.Binary;
using System.Text;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A checkpoint that the log before it may not lead to. The log goes on from it.</summary>
/// <param name="UnsoundFrom">The first slot, up to the checkpoint's own, that may be damaged or missing.</param>
/// <param name="IsAfterBreak">
/// Whether that is known to be so, which leaves no earlier checkpoint to fall back on.
/// </param>
internal sealed record Resumption(CheckpointId Checkpoint, long UnsoundFrom, bool IsAfterBreak);

/// <summary>The clock stepped back at some time between a change set and the one before it.</summary>
/// <param name="Before">The latest that the old clock can have shown.</param>
/// <param name="After">The earliest that the new clock can have shown.</param>
internal sealed record ClockStep(long Change, Timestamp Before, Timestamp After);

/// <summary>Something that an operator has to hear of, and that is shown until it is dismissed.</summary>
/// <param name="Subject">What it is about, such as an object's key.</param>
/// <param name="IsLoss">Whether changes are gone, which a check of the bucket could not find out.</param>
internal sealed record DamageReport(string Subject, string Text, bool IsLoss);

/// <summary>What the engine itself keeps among the records. The kinds and their encodings are stored.</summary>
internal static class EngineRecords
{
    private const string ResumptionKind = "resumption";
    private const string ClockKind = "clock";
    private const string DamageKind = "damage";

    public static List<Resumption> Resumptions(this RecordTable records) => Read(
        records, ResumptionKind, reader => new Resumption(new(reader.Number()), reader.Number(), reader.ReadBoolean()));

    public static List<ClockStep> ClockSteps(this RecordTable records) =>
        Read(records, ClockKind, reader => new ClockStep(reader.Number(), new(reader.Number()), new(reader.Number())));

    public static List<DamageReport> DamageReports(this RecordTable records) =>
        Read(records, DamageKind, reader => new DamageReport(reader.Text(), reader.Text(), reader.ReadBoolean()));

    public static SetRecord Put(this Resumption resumption) => new(
        ResumptionKind,
        Key(resumption.Checkpoint.Value),
        Binary.Encode(writer =>
        {
            writer.Numbers(resumption.Checkpoint.Value, resumption.UnsoundFrom);
            writer.Write(resumption.IsAfterBreak);
        }));

    public static SetRecord Put(this ClockStep step) => new(
        ClockKind,
        Key(step.Change),
        Binary.Encode(writer => writer.Numbers(step.Change, step.Before.Value, step.After.Value)));

    public static SetRecord Put(this DamageReport report) => new(
        DamageKind,
        Encoding.UTF8.GetBytes(report.Subject),
        Binary.Encode(writer =>
        {
            writer.Text(report.Subject);
            writer.Text(report.Text);
            writer.Write(report.IsLoss);
        }));

    /// <summary>Turns the change that stores a record into the one that deletes it.</summary>
    public static SetRecord Undone(this SetRecord put) => put with { Value = null };

    // Big-endian, so that records are listed in the order of their numbers.
    private static byte[] Key(long number)
    {
        var key = new byte[sizeof(long)];
        BinaryPrimitives.WriteInt64BigEndian(key, number);
        return key;
    }

    private static List<T> Read<T>(RecordTable records, string kind, Func<BinaryReader, T> read) =>
        records.List(kind).ConvertAll(record => Binary.Decode(record.Value, $"A record of kind {kind}", read));
}

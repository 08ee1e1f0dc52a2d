using System.IO.Hashing;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The outbox and the local state. Both carry checksums, because damage in them would reach the log.</summary>
internal static class LocalTables
{
    public static LocalState ReadState(Database database) =>
        database.Query("SELECT checksum, state FROM local WHERE id = 0").FirstOrDefault(Verified) is { } stored
            ? Binary.Decode(stored, $"The state in {database.Path}", LocalState.Read)
            : new LocalState(default, [], HasServed: false, Promised: 0);

    /// <summary>Stores the state, and drops from the outbox what its position has passed.</summary>
    public static void WriteState(Database database, LocalState state)
    {
        var bytes = Binary.Encode(state.Write);
        database.Query("REPLACE INTO local VALUES (0, ?1, ?2)", Checksum(bytes)).Bind(2, bytes).Run();
        database.Run("DELETE FROM outbox WHERE number <= ?1", state.Position.LastChange);
    }

    public static List<EncodedSet> ReadOutbox(Database database) =>
        database.Query("SELECT checksum, changes FROM outbox ORDER BY number")
            .ToList(Verified)
            .ConvertAll(EncodedSet.Decode);

    /// <summary>Reads what is left of a damaged outbox. Each row is sought anew, so a bad one costs no other.</summary>
    public static List<EncodedSet> SalvageOutbox(Database database, long after, long upTo)
    {
        var sets = new List<EncodedSet>();
        for (var number = after + 1; ; number++)
        {
            var encoded = TryReadOutbox(database, number);
            if (encoded is not null)
            {
                sets.Add(encoded);
            }
            else if (number > upTo)
            {
                return sets;
            }
        }
    }

    public static long ReadCommits(Database database) =>
        database.Scalar("SELECT state FROM local WHERE id = 1") ?? 0;

    public static void WriteCommits(Database database, long commits) =>
        database.Run("REPLACE INTO local VALUES (1, 0, ?1)", commits);

    public static void AddToOutbox(Database database, EncodedSet encoded) => database
        .Query("INSERT INTO outbox VALUES (?1, ?2, ?3)", encoded.Set.Number, Checksum(encoded.Bytes))
        .Bind(3, encoded.Bytes)
        .Run();

    private static EncodedSet? TryReadOutbox(Database database, long number)
    {
        try
        {
            var stored = database.Query("SELECT checksum, changes FROM outbox WHERE number = ?1", number)
                .FirstOrDefault(Verified);
            return stored is null ? null : EncodedSet.Decode(stored);
        }
        catch (MetadataException damage) when (damage.Fault == MetadataFault.Damage)
        {
            return null;
        }
    }

    private static byte[] Verified(Query row) => row.Number(0) == Checksum(row.Span(1))
        ? row.Bytes(1)
        : throw new MetadataException(MetadataFault.Damage, "The outbox or the local state fails its checksum");

    private static long Checksum(ReadOnlySpan<byte> bytes) => (long)XxHash3.HashToUInt64(bytes);
}

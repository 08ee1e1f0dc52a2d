using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The objects that files read in place, their sources, and what each import has taken in.</summary>
internal sealed class OriginalTables(Database database)
{
    private const string SelectOriginal = "SELECT id, source, key, etag, size, piece_size FROM originals";

    /// <summary>The original that has a piece with this id.</summary>
    public Original? Find(ChunkId piece)
    {
        var before = database.OfNamedRow
            .Query($"{SelectOriginal} WHERE id <= ?1 ORDER BY id DESC LIMIT 1", piece.Value)
            .FirstOrDefault(ReadOriginal);
        return before is { IsWellFormed: true } && piece.Value <= before.Last.Value ? before : null;
    }

    public Chunk? FindPiece(ChunkId piece) =>
        Find(piece) is { } original && FindSource(original.Source) is { } source
            ? original.ChunkOf(piece, source)
            : null;

    /// <summary>Every original, in the order of their ids.</summary>
    public IEnumerable<Original> All()
    {
        const string Sql = $"{SelectOriginal} WHERE id > ?1 ORDER BY id LIMIT 1000";
        for (var after = long.MinValue; database.Query(Sql, after).ToList(ReadOriginal) is [_, ..] page;)
        {
            foreach (var original in page)
            {
                yield return original;
            }

            after = page[^1].First.Value;
        }
    }

    public void Put(Original original) => database
        .Query(
            "REPLACE INTO originals VALUES (?1, ?2, ?5, ?6, ?3, ?4)",
            original.First.Value,
            original.Source,
            original.Size,
            original.PieceSize)
        .Bind(5, original.Key)
        .Bind(6, original.ETag)
        .Run();

    /// <summary>Forgets the original of a piece, unless an extent names any of its pieces.</summary>
    public void DeleteIfDead(ChunkId piece)
    {
        if (Find(piece) is { } original)
        {
            database.Run(
                "DELETE FROM originals WHERE id = ?1 "
                + "AND NOT EXISTS (SELECT 1 FROM extents WHERE chunk BETWEEN ?1 AND ?2)",
                original.First.Value,
                original.Last.Value);
        }
    }

    /// <summary>The files that have data in an original.</summary>
    public List<InodeId> Readers(Original original) => database
        .Query(
            "SELECT DISTINCT inode FROM extents WHERE chunk BETWEEN ?1 AND ?2",
            original.First.Value,
            original.Last.Value)
        .ToList(row => new InodeId(row.Number(0)));

    public PlainSource? FindSource(long source) => database.OfNamedRow
        .Query("SELECT place FROM sources WHERE id = ?1", source)
        .FirstOrDefault(row => Binary.Decode(row.Bytes(0), "A source's record", ReadSource));

    /// <summary>Every place that was ever imported in place, as a snapshot may still read from any.</summary>
    public List<PlainSource> Sources() => database
        .Query("SELECT place FROM sources")
        .ToList(row => Binary.Decode(row.Bytes(0), "A source's record", ReadSource));

    public void PutSource(long source, PlainSource place) => database
        .Query("REPLACE INTO sources VALUES (?1, ?2)", source)
        .Bind(2, Binary.Encode(writer => WriteSource(writer, place)))
        .Run();

    /// <param name="path">Below the import's directory.</param>
    public Imported? FindImported(long source, byte[] path) => database
        .Query("SELECT inode, birth, original, version FROM imported WHERE source = ?1 AND path = ?2", source)
        .Bind(2, path)
        .FirstOrDefault(ReadImported);

    public List<(byte[] Path, Imported Imported)> ImportedAfter(long source, byte[] path, int most) => database
        .Query(
            "SELECT inode, birth, original, version, path FROM imported WHERE source = ?1 AND path > ?3 "
            + "ORDER BY path LIMIT ?2",
            source,
            most)
        .Bind(3, path)
        .ToList(row => (row.Bytes(4), ReadImported(row)));

    public void SetImported(long source, byte[] path, Imported? imported)
    {
        var query = imported is null
            ? database.Query("DELETE FROM imported WHERE source = ?1 AND path = ?6", source)
            : database.Query(
                "REPLACE INTO imported VALUES (?1, ?6, ?2, ?3, ?4, ?5)",
                source,
                imported.File.Inode.Value,
                imported.File.Birth,
                imported.Original.Value,
                imported.Version);
        query.Bind(6, path).Run();
    }

    public static PlainSource ReadSource(BinaryReader reader)
    {
        static bool IsUrl(string? text) => text is null || Uri.TryCreate(text, UriKind.Absolute, out _);
        string? Optional() => reader.Text() is [_, ..] text ? text : null;

        var source = new PlainSource(reader.Text(), reader.Text())
        {
            Endpoint = Optional(),
            Region = Optional(),
            Profile = Optional(),
        };
        var home = new SourceHome(reader.Text(), Optional(), Optional());
        return IsUrl(source.Endpoint) && IsUrl(home.Endpoint)
            ? source with { Home = home.Location is "" ? null : home }
            : throw new FormatException("A source's endpoint is no URL.");
    }

    public static void WriteSource(BinaryWriter writer, PlainSource source)
    {
        string?[] texts =
        [
            source.Bucket, source.Prefix, source.Endpoint, source.Region, source.Profile,
            source.Home?.Location, source.Home?.Endpoint, source.Home?.Region,
        ];
        foreach (var text in texts)
        {
            writer.Text(text ?? "");
        }
    }

    private static Original ReadOriginal(Query row) =>
        new(new(row.Number(0)), row.Number(1), row.Text(2), row.Text(3), row.Number(4), (int)row.Number(5));

    private static Imported ReadImported(Query row) =>
        new(new(new(row.Number(0)), (uint)row.Number(1)), new(row.Number(2)), row.Number(3));
}

using System.Globalization;

namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>The names of a volume's objects.</summary>
internal static class Keys
{
    public const string Volume = "volume";
    public const string DataKeys = "keys/";
    public const string Logs = "log/";
    public const string Checkpoints = "checkpoints/";
    public const string Chunks = "chunks/";
    public const string Catalogs = "catalog/";
    public const string Reserve = "reserve/";
    public const string Probes = "probes/";

    private const int IdDigits = 16;

    public static string DataKey(long number) => $"{DataKeys}{number:D16}";

    public static string ReservePiece(int number) => $"{Reserve}{number:D3}";

    public static string Probe(int number) => $"{Probes}{number:D2}";

    public static string Log(long sequence) => $"{Logs}{sequence:D16}";

    public static string Folder(CheckpointId id) => $"{Checkpoints}{id.Value:x16}/";

    public static string Manifest(CheckpointId id) => $"{Folder(id)}manifest";

    public static string Part(CheckpointId id, int part) => $"{Folder(id)}{part:D6}";

    public static string Catalog(long id) => $"{Catalogs}{id:x16}";

    // S3 scales by prefix, so chunks that are written together go to 256 different ones.
    public static string Chunk(ChunkId id) => $"{Chunks}{id.Value & 0xff:x2}/{id.Value:x16}";

    public static long? ParseDataKey(string key) =>
        Number(key, DataKeys.Length, NumberStyles.None) is { } number && key == DataKey(number) ? number : null;

    public static long? ParseLog(string key) =>
        Number(key, Logs.Length, NumberStyles.None) is { } sequence && key == Log(sequence) ? sequence : null;

    /// <summary>The checkpoint that a manifest or a part belongs to.</summary>
    public static CheckpointId? ParseCheckpoint(string key) =>
        key.StartsWith(Checkpoints, StringComparison.Ordinal)
        && Number(key, Checkpoints.Length, NumberStyles.AllowHexSpecifier) is { } id
            ? new CheckpointId(id)
            : null;

    public static bool IsCatalog(string key) =>
        Number(key, Catalogs.Length, NumberStyles.AllowHexSpecifier) is { } id && key == Catalog(id);

    public static ChunkId? ParseChunk(string key) =>
        Number(key, Chunks.Length + 3, NumberStyles.AllowHexSpecifier) is { } id && key == Chunk(new(id))
            ? new ChunkId(id)
            : null;

    private static long? Number(string key, int start, NumberStyles style) =>
        key.Length >= start + IdDigits
        && long.TryParse(key.AsSpan(start, IdDigits), style, CultureInfo.InvariantCulture, out var number)
            ? number
            : null;
}

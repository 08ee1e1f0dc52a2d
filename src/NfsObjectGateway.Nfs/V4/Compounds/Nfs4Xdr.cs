using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Compounds;

/// <summary>The data types that NFSv4 operations share.</summary>
internal static class Nfs4Xdr
{
    public const int MostHandleBytes = 128;

    public static StateId ReadStateId(this XdrReader reader) =>
        new(reader.ReadUInt32(), reader.ReadUInt32(), reader.ReadUInt32(), reader.ReadUInt32());

    public static void WriteStateId(this XdrWriter writer, StateId id)
    {
        writer.WriteUInt32(id.Sequence);
        writer.WriteUInt32(id.Boot);
        writer.WriteUInt32(id.ClientNumber);
        writer.WriteUInt32(id.Tag);
    }

    public static Guid ReadSessionId(this XdrReader reader) => new(reader.ReadFixed(16).Span);

    public static void WriteSessionId(this XdrWriter writer, Guid id)
    {
        Span<byte> bytes = stackalloc byte[16];
        id.TryWriteBytes(bytes);
        writer.WriteFixed(bytes);
    }

    /// <summary>Reads the name of a client or of an owner.</summary>
    public static string ReadOwnerName(this XdrReader reader) => Opaque.ShortText(reader.ReadOpaque(Opaque.MostBytes));

    /// <summary>Reads a <c>component4</c> and says whether it can be a name. Names are bytes, not UTF-8.</summary>
    public static NfsStatus ReadName(this XdrReader reader, out ReadOnlyMemory<byte> name)
    {
        name = reader.ReadOpaque();
        return name.Span switch
        {
            [] => NfsStatus.Inval,
            { Length: > FileLimits.NameLength } => NfsStatus.NameTooLong,
            var bytes when Names.IsDots(bytes) => NfsStatus.BadName,
            var bytes when bytes.ContainsAny((byte)'/', (byte)0) => NfsStatus.BadChar,
            _ => NfsStatus.Ok,
        };
    }

    public static void WriteChangeInfo(this XdrWriter writer, Wcc file)
    {
        writer.WriteBool(file.Before is not null);
        writer.WriteUInt64(file.Before?.Change ?? 0);
        writer.WriteUInt64(file.After?.Change ?? 0);
    }
}

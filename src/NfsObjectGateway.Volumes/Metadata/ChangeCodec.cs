using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A change set as bytes, for the outbox and the log.</summary>
internal static class ChangeCodec
{
    private enum Tag : byte
    {
        PutInode = 1,
        DeleteInode = 2,
        PutEntry = 3,
        DeleteEntry = 4,
        PutExtent = 5,
        DeleteExtents = 6,
        PutInline = 7,
        PutChunk = 8,
        CondemnChunk = 9,
        SetExtendedAttribute = 10,
        SetRecord = 11,
        PutCall = 12,
        PutCheckpoint = 13,
        CondemnCheckpoint = 14,
        PutSnapshot = 15,
        DeleteSnapshot = 16,
        CondemnOrphan = 17,
        ForgetCondemned = 18,
        RaiseCounter = 19,
        RollBack = 20,
        PutSplice = 21,
        ForgetCalls = 22,
        PutOriginal = 23,
        PutSource = 24,
        SetImported = 25,
        PutQuota = 26,
        DeleteQuota = 27,
        SetMember = 28,
        SetAcls = 29,
    }

    public static byte[] Encode(ChangeSet set) => Binary.Encode(
        writer =>
        {
            writer.Numbers(set.Number, set.Time.Value, set.Changes.Count);
            foreach (var change in set.Changes)
            {
                Write(writer, change);
            }
        },
        256 + (set.Changes is [PutInline inline, ..] ? inline.Data.Length : 0));

    public static ChangeSet Decode(byte[] encoded) => Binary.Decode(
        encoded, "A change set", reader => new ChangeSet(reader.Number(), new(reader.Number()), reader.List(Read)));

    private static void Write(BinaryWriter writer, Change change)
    {
        void Begin(Tag tag, params ReadOnlySpan<long> numbers)
        {
            writer.Write((byte)tag);
            writer.Numbers(numbers);
        }

        switch (change)
        {
            case PutInode(var inode):
                Begin(Tag.PutInode);
                WriteInode(writer, inode);
                break;
            case SetAcls(var inode, var acls):
                Begin(Tag.SetAcls, inode.Value);
                writer.OptionalBytes(acls?.Encode());
                break;
            case DeleteInode(var inode):
                Begin(Tag.DeleteInode, inode.Value);
                break;
            case PutEntry(var directory, var name, var cookie, var inode):
                Begin(Tag.PutEntry, directory.Value);
                writer.Bytes(name);
                writer.Numbers(cookie, inode.Value);
                break;
            case DeleteEntry(var directory, var name):
                Begin(Tag.DeleteEntry, directory.Value);
                writer.Bytes(name);
                break;
            case PutExtent(var inode, var extent):
                Begin(Tag.PutExtent, inode.Value, extent.Offset, extent.Length, extent.Chunk.Value, extent.ChunkOffset);
                break;
            case DeleteExtents(var inode, var start, var end):
                Begin(Tag.DeleteExtents, inode.Value, start, end);
                break;
            case PutSplice(var splice):
                Begin(Tag.PutSplice, splice.Inode.Value, splice.Start, splice.End, splice.Source.Value, splice.Shift);
                break;
            case PutInline(var id, var data):
                Begin(Tag.PutInline, id.Value);
                writer.Bytes(data);
                break;
            case PutChunk(var chunk):
                Begin(Tag.PutChunk, chunk.Id.Value, chunk.Length, chunk.FrameEnds.Length);
                writer.Numbers([.. chunk.FrameEnds.Select(end => (long)end)]);
                break;
            case PutOriginal(var original):
                Begin(Tag.PutOriginal, original.First.Value, original.Source);
                writer.Text(original.Key);
                writer.Text(original.ETag);
                writer.Numbers(original.Size, original.PieceSize);
                break;
            case PutSource(var source, var place):
                Begin(Tag.PutSource, source);
                OriginalTables.WriteSource(writer, place);
                break;
            case SetImported(var source, var path, var imported):
                Begin(Tag.SetImported, source);
                writer.Bytes(path);
                WriteImported(writer, imported);
                break;
            case PutQuota(var (directory, parent, limit, state)):
                Begin(Tag.PutQuota, directory.Value, parent.Value, limit.Bytes, limit.Files, (long)state);
                break;
            case DeleteQuota(var quota):
                Begin(Tag.DeleteQuota, quota.Value);
                break;
            case SetMember(var inode, var quota):
                Begin(Tag.SetMember, inode.Value, quota.Value);
                break;
            case CondemnChunk(var id):
                Begin(Tag.CondemnChunk, id.Value);
                break;
            case SetExtendedAttribute(var inode, var name, var value):
                Begin(Tag.SetExtendedAttribute, inode.Value);
                writer.Bytes(name);
                writer.OptionalBytes(value);
                break;
            case SetRecord(var kind, var key, var value):
                Begin(Tag.SetRecord);
                writer.Text(kind);
                writer.Bytes(key);
                writer.OptionalBytes(value);
                break;
            case ForgetCalls(var upTo):
                Begin(Tag.ForgetCalls, upTo);
                break;
            case PutCall(var identity, var inode):
                Begin(Tag.PutCall, (long)identity, inode.Value);
                break;
            case PutCheckpoint(var checkpoint):
                Begin(Tag.PutCheckpoint);
                checkpoint.Write(writer);
                break;
            case CondemnCheckpoint(var id):
                Begin(Tag.CondemnCheckpoint, id.Value);
                break;
            case PutSnapshot(var snapshot):
                Begin(Tag.PutSnapshot);
                snapshot.Write(writer);
                break;
            case DeleteSnapshot(var name):
                Begin(Tag.DeleteSnapshot);
                writer.Text(name);
                break;
            case CondemnOrphan(var key):
                Begin(Tag.CondemnOrphan);
                writer.Text(key);
                break;
            case ForgetCondemned(var key):
                Begin(Tag.ForgetCondemned);
                writer.Text(key);
                break;
            case RaiseCounter(var counter, var value):
                Begin(Tag.RaiseCounter, (long)counter, value);
                break;
            case RollBack(var image, var epoch):
                Begin(Tag.RollBack);
                image.Write(writer);
                writer.Number(epoch);
                break;
            default:
                throw new ArgumentOutOfRangeException(nameof(change), change, "This change has no encoding.");
        }
    }

    private static Change Read(BinaryReader reader) => (Tag)reader.ReadByte() switch
    {
        Tag.PutInode => new PutInode(ReadInode(reader)),
        Tag.SetAcls => new SetAcls(new(reader.Number()), AclCodec.Decode(reader.OptionalBytes())),
        Tag.DeleteInode => new DeleteInode(new(reader.Number())),
        Tag.PutEntry => new PutEntry(new(reader.Number()), reader.Bytes(), reader.Number(), new(reader.Number())),
        Tag.DeleteEntry => new DeleteEntry(new(reader.Number()), reader.Bytes()),
        Tag.PutExtent => new PutExtent(new(reader.Number()), ReadExtent(reader)),
        Tag.DeleteExtents => new DeleteExtents(new(reader.Number()), reader.Number(), reader.Number()),
        Tag.PutSplice => new PutSplice(ReadSplice(reader)),
        Tag.PutInline => new PutInline(new(reader.Number()), reader.Bytes()),
        Tag.PutChunk => new PutChunk(ReadChunk(reader)),
        Tag.PutOriginal => new PutOriginal(ReadOriginal(reader)),
        Tag.PutSource => new PutSource(reader.Number(), OriginalTables.ReadSource(reader)),
        Tag.SetImported => new SetImported(reader.Number(), reader.Bytes(), ReadImported(reader)),
        Tag.PutQuota => new PutQuota(ReadQuota(reader)),
        Tag.DeleteQuota => new DeleteQuota(new(reader.Number())),
        Tag.SetMember => new SetMember(new(reader.Number()), new(reader.Number())),
        Tag.CondemnChunk => new CondemnChunk(new(reader.Number())),
        Tag.SetExtendedAttribute =>
            new SetExtendedAttribute(new(reader.Number()), reader.Bytes(), reader.OptionalBytes()),
        Tag.SetRecord => new SetRecord(reader.Text(), reader.Bytes(), reader.OptionalBytes()),
        Tag.ForgetCalls => new ForgetCalls(reader.Number()),
        Tag.PutCall => new PutCall((ulong)reader.Number(), new(reader.Number())),
        Tag.PutCheckpoint => new PutCheckpoint(Checkpoint.Read(reader)),
        Tag.CondemnCheckpoint => new CondemnCheckpoint(new(reader.Number())),
        Tag.PutSnapshot => new PutSnapshot(Snapshot.Read(reader)),
        Tag.DeleteSnapshot => new DeleteSnapshot(reader.Text()),
        Tag.CondemnOrphan => new CondemnOrphan(reader.Text()),
        Tag.ForgetCondemned => new ForgetCondemned(reader.Text()),
        Tag.RaiseCounter => new RaiseCounter(Known((Counter)Length(reader)), reader.Number()),
        Tag.RollBack => new RollBack(Checkpoint.Read(reader), reader.Unsigned()),
        var tag => throw new FormatException($"Unknown change {tag}."),
    };

    private static void WriteInode(BinaryWriter writer, Inode inode)
    {
        writer.Numbers(
            inode.Id.Value, inode.Birth, (long)inode.Type, (long)inode.Mode, inode.Links, inode.Uid, inode.Gid,
            inode.Size, inode.Device.Major, inode.Device.Minor, inode.Atime.Value, inode.Mtime.Value,
            inode.Ctime.Value, inode.Btime.Value, (long)inode.Change, inode.Parent.Value, inode.NextCookie);
        writer.Write(inode.CreateVerifier.HasValue);
        if (inode.CreateVerifier is { } verifier)
        {
            writer.Write(verifier);
        }

        writer.OptionalBytes(inode.Target);
    }

    private static Inode ReadInode(BinaryReader reader) => new()
    {
        Id = new(reader.Number()),
        Birth = reader.Unsigned(),
        Type = Known((FileType)checked((byte)reader.Number())),
        Mode = (UnixFileMode)Length(reader),
        Links = reader.Unsigned(),
        Uid = reader.Unsigned(),
        Gid = reader.Unsigned(),
        Size = reader.Number(),
        Device = new(reader.Unsigned(), reader.Unsigned()),
        Atime = new(reader.Number()),
        Mtime = new(reader.Number()),
        Ctime = new(reader.Number()),
        Btime = new(reader.Number()),
        Change = (ulong)reader.Number(),
        Parent = new(reader.Number()),
        NextCookie = reader.Number(),
        CreateVerifier = reader.ReadBoolean() ? reader.ReadUInt64() : null,
        Target = reader.OptionalBytes(),
    };

    private static Extent ReadExtent(BinaryReader reader)
    {
        var extent = new Extent(reader.Number(), Length(reader), new(reader.Number()), Length(reader));
        var fits = extent.Offset >= 0 && extent.End > extent.Offset
            && (long)extent.ChunkOffset + extent.Length <= Chunk.LargestLength;
        return fits ? extent : throw new FormatException("An extent is out of range.");
    }

    private static Splice ReadSplice(BinaryReader reader)
    {
        var splice = new Splice(
            new(reader.Number()), reader.Number(), reader.Number(), new(reader.Number()), reader.Number());
        var fits = splice.Start >= 0 && splice.End > splice.Start
            && splice.SourceStart >= 0 && splice.SourceEnd > splice.SourceStart;
        return fits ? splice : throw new FormatException("A splice is out of range.");
    }

    private static Chunk ReadChunk(BinaryReader reader)
    {
        var chunk = new Chunk(new(reader.Number()), Length(reader), reader.List(Length));
        return chunk.IsWellFormed() ? chunk : throw new FormatException("A chunk's frames are out of range.");
    }

    private static Original ReadOriginal(BinaryReader reader)
    {
        var original = new Original(
            new(reader.Number()), reader.Number(), reader.Text(), reader.Text(), reader.Number(), Length(reader));
        return original.IsWellFormed ? original : throw new FormatException("An original is out of range.");
    }

    private static Quota ReadQuota(BinaryReader reader) => new(
        new(reader.Number()),
        new(reader.Number()),
        new(reader.Number(), reader.Number()),
        Known((QuotaState)Length(reader)));

    private static void WriteImported(BinaryWriter writer, Imported? imported)
    {
        writer.Write(imported is not null);
        if (imported is var (file, original, version))
        {
            writer.Numbers(file.Inode.Value, file.Birth, original.Value, version);
        }
    }

    private static Imported? ReadImported(BinaryReader reader) => reader.ReadBoolean()
        ? new(new(new(reader.Number()), reader.Unsigned()), new(reader.Number()), reader.Number())
        : null;

    private static int Length(BinaryReader reader) => checked((int)reader.Unsigned());

    private static T Known<T>(T value)
        where T : struct, Enum =>
        Enum.IsDefined(value) ? value : throw new FormatException($"Unknown {typeof(T).Name} {value}.");
}

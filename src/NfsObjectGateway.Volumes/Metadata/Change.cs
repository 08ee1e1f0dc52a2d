using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The changes of one call, which take effect together. Sets are numbered without gaps.</summary>
internal sealed record ChangeSet(long Number, Timestamp Time, IReadOnlyList<Change> Changes);

/// <summary>One step that <see cref="ChangeApplier"/> applies to the metadata.</summary>
internal abstract record Change;

/// <summary>Stores an inode, apart from its ACLs and the figures that follow from its extents.</summary>
internal sealed record PutInode(Inode Inode) : Change;

/// <param name="Acls">Null removes them.</param>
internal sealed record SetAcls(InodeId Inode, FileAcls? Acls) : Change;

/// <summary>Deletes an inode with its extents and extended attributes.</summary>
internal sealed record DeleteInode(InodeId Inode) : Change;

internal sealed record PutEntry(InodeId Directory, byte[] Name, long Cookie, InodeId Inode) : Change;

internal sealed record DeleteEntry(InodeId Directory, byte[] Name) : Change;

/// <summary>Maps a range of a file, in place of whatever was there.</summary>
internal sealed record PutExtent(InodeId Inode, Extent Extent) : Change;

/// <summary>Makes a range of a file a hole.</summary>
internal sealed record DeleteExtents(InodeId Inode, long Start, long End) : Change;

/// <summary>Gives a range of a file new content at once. Putting or deleting extents in it undoes that there.</summary>
internal sealed record PutSplice(Splice Splice) : Change;

/// <summary>Stores bytes in SQLite. They go when the last extent that names them does.</summary>
internal sealed record PutInline(ChunkId Id, byte[] Data) : Change;

internal sealed record PutChunk(Chunk Chunk) : Change;

/// <summary>Lets extents name an object in place. It goes when the last of them does.</summary>
internal sealed record PutOriginal(Original Original) : Change;

/// <summary>Says where the originals of an import lie.</summary>
internal sealed record PutSource(long Source, PlainSource Place) : Change;

/// <param name="Imported">Null deletes the record.</param>
internal sealed record SetImported(long Source, byte[] Path, Imported? Imported) : Change;

internal sealed record PutQuota(Quota Quota) : Change;

/// <summary>Ends a quota that has been lifted.</summary>
internal sealed record DeleteQuota(InodeId Quota) : Change;

/// <summary>Has a file count against a quota, or with the default against none.</summary>
internal sealed record SetMember(InodeId Inode, InodeId Quota) : Change;

/// <summary>Drops a dead chunk's record and dooms its object.</summary>
internal sealed record CondemnChunk(ChunkId Id) : Change;

/// <param name="Value">Null deletes the attribute.</param>
internal sealed record SetExtendedAttribute(InodeId Inode, byte[] Name, byte[]? Value) : Change;

/// <param name="Value">Null deletes the record.</param>
internal sealed record SetRecord(string Kind, byte[] Key, byte[]? Value) : Change;

/// <summary>Remembers which call made this set, and the inode that it made, if any.</summary>
internal sealed record PutCall(ulong Identity, InodeId Inode) : Change;

/// <summary>Forgets the calls that made the change sets up to a number.</summary>
internal sealed record ForgetCalls(long UpTo) : Change;

internal sealed record PutCheckpoint(Checkpoint Checkpoint) : Change;

internal sealed record CondemnCheckpoint(CheckpointId Id) : Change;

internal sealed record PutSnapshot(Snapshot Snapshot) : Change;

internal sealed record DeleteSnapshot(string Name) : Change;

/// <summary>Dooms an object that the metadata never named.</summary>
internal sealed record CondemnOrphan(string Key) : Change;

/// <summary>Says that a doomed object has been deleted.</summary>
internal sealed record ForgetCondemned(string Key) : Change;

/// <summary>Raises a counter to a value, unless it is higher already.</summary>
internal sealed record RaiseCounter(Counter Counter, long Value) : Change;

/// <summary>Replaces the tree by that of an image in the bucket. It is alone in its set.</summary>
internal sealed record RollBack(Checkpoint Image, uint Epoch) : Change;

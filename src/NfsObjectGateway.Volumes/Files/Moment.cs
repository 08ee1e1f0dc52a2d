using NfsObjectGateway.Volumes.Bucket;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>When a call happens, and what that does to the times and the change attribute of its files.</summary>
internal readonly record struct Moment(Timestamp Now, uint Epoch)
{
    /// <summary>The lowest change attribute of this epoch.</summary>
    public ulong FirstChange => (ulong)Epoch << EpochCounter.Bits;

    /// <summary>Marks a change of attributes. The ctime rises even if the clock has stepped back.</summary>
    public Inode Changed(Inode inode) => inode with
    {
        Ctime = NextCtime(inode),
        Change = NextChange(inode),
    };

    /// <summary>Marks a change of content.</summary>
    public Inode Modified(Inode inode) => inode with
    {
        Mtime = NextCtime(inode),
        Ctime = NextCtime(inode),
        Change = NextChange(inode),
    };

    /// <summary>Marks a change of a regular file's data.</summary>
    public Inode Written(in Caller caller, Inode inode, long size) =>
        Modified(inode) with { Size = size, Mode = Permissions.ModeAfterWrite(caller, inode) };

    // Both rise by at least two, and the change attribute stays even. The value just below is then free for
    // DirtyFile.ToStore, which gives it to a state that lacks some of the file's data.
    private Timestamp NextCtime(Inode inode) => new(Math.Max(Now.Value, inode.Ctime.Value + 2));

    private ulong NextChange(Inode inode) => Math.Max((inode.Change | 1) + 1, FirstChange);
}

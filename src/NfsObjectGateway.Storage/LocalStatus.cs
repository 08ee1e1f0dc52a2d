namespace NfsObjectGateway.Storage;

/// <summary>What <c>statx</c> tells of a local file. Its structure is the same on every architecture.</summary>
internal sealed class LocalStatus(byte[] statx)
{
    public const int Length = 256;

    /// <summary>STATX_BASIC_STATS.</summary>
    public const uint Mask = 0x7ff;

    public uint Links => Word(16);

    public uint Uid => Word(20);

    public uint Gid => Word(24);

    /// <summary>The type and the permission bits.</summary>
    public uint Mode => BitConverter.ToUInt16(statx, 28);

    /// <summary>The same for all names of one file.</summary>
    public (long Device, long Inode) Identity => (Number(136), Number(32));

    public long Size => Number(40);

    public (long Seconds, uint Nanoseconds) Atime => Time(64);

    public (long Seconds, uint Nanoseconds) Ctime => Time(96);

    public (long Seconds, uint Nanoseconds) Mtime => Time(112);

    public (uint Major, uint Minor) Device => (Word(128), Word(132));

    private uint Word(int offset) => BitConverter.ToUInt32(statx, offset);

    private long Number(int offset) => BitConverter.ToInt64(statx, offset);

    private (long, uint) Time(int offset) => (Number(offset), Word(offset + sizeof(long)));
}

using System.Diagnostics.CodeAnalysis;
using System.IO.Hashing;

namespace NfsObjectGateway.Volumes.Model;

/// <summary>Tells a snapshot from all others, for good.</summary>
/// <param name="Tag">Goes into file ids. It is never zero, and no two snapshots of a volume are given the same.</param>
/// <param name="Check">Goes into handles, where it tells a deleted snapshot from a later one with its tag.</param>
internal readonly record struct SnapshotKey(int Tag, uint Check)
{
    public const int TagBits = 22;

    public static SnapshotKey Of(long checkpoint)
    {
        var hash = XxHash3.HashToUInt64([], seed: checkpoint);
        return new((int)((hash >> 32) % ((1 << TagBits) - 1)) + 1, (uint)hash);
    }
}

/// <summary>The ids of all that is under <c>.snapshots</c>. Clients keep them in handles, so they are fixed.</summary>
/// <remarks>
/// Bit 62 is set, bits 40 to 61 are the snapshot's tag, and the rest is the file's own number. A tag of zero stands
/// for the <c>.snapshots</c> of the directory with that number.
/// </remarks>
internal static class PastIds
{
    private const long PastBit = 1L << 62;
    private const int NumberBits = 40;

    public static bool IsPast(this FileId file) => (file.Inode.Value & PastBit) != 0;

    /// <summary>Whether it is a directory <c>.snapshots</c> itself.</summary>
    public static bool IsSnapshotList(this FileId file) => file.IsPast() && file.Snapshot().Tag == 0;

    /// <summary>The number that the file has in its own tree, which for most is also the present one.</summary>
    public static InodeId OwnNumber(this FileId file) => new(file.Inode.Value & ((1L << NumberBits) - 1));

    public static SnapshotKey Snapshot(this FileId file) =>
        new((int)((file.Inode.Value & ~PastBit) >> NumberBits), file.Birth);

    public static FileId In(this InodeId file, SnapshotKey snapshot) =>
        new(new(PastBit | ((long)snapshot.Tag << NumberBits) | file.Value), snapshot.Check);

    /// <summary>A snapshot's file as clients see it.</summary>
    [return: NotNullIfNotNull(nameof(file))]
    public static Inode? In(this Inode? file, SnapshotKey snapshot) =>
        file is null ? null : file with { Id = file.Id.In(snapshot).Inode, Birth = snapshot.Check };

    public static FileId SnapshotList(this FileId directory) => directory.Inode.In(new(0, directory.Birth));

    /// <summary>The present directory that a <c>.snapshots</c> lies in.</summary>
    public static FileId Holder(this FileId list) => new(list.OwnNumber(), list.Birth);
}

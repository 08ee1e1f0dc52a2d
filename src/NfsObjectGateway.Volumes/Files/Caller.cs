namespace NfsObjectGateway.Volumes.Files;

/// <summary>Who makes a call, after any squashing.</summary>
internal readonly record struct Caller(uint Uid, uint Gid, ReadOnlyMemory<uint> Groups = default)
{
    public static Caller Root => new(0, 0);

    /// <summary>
    /// A hash that only this call and its retransmissions have, or zero. It is logged with a change to a directory
    /// or to attributes, so that a call that landed just before a crash succeeds when it is sent again.
    /// </summary>
    public ulong CallIdentity { get; init; }

    /// <summary>The protocol checked access when the file was opened, so I/O does not check the mode again.</summary>
    public bool HasOpened { get; init; }

    public bool IsRoot => Uid == 0;

    public bool IsInGroup(uint gid) => Gid == gid || Groups.Span.Contains(gid);
}

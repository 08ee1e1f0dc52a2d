namespace NfsObjectGateway.Volumes.Model;

/// <summary>The ACLs of a file that has any.</summary>
/// <param name="Access">
/// Null if the mode says it all. Its entries for the owner, the mask and others are not read: the mode has those. So
/// whatever changes a mode need not know of ACLs.
/// </param>
/// <param name="Default">What a directory hands down to the files that are made in it.</param>
internal sealed record FileAcls(Acl? Access, Acl? Default)
{
    public int EntryCount => (Access?.Entries.Count ?? 0) + (Default?.Entries.Count ?? 0);

    /// <returns>Null if there is nothing to keep.</returns>
    public static FileAcls? Of(Acl? access, Acl? handedDown)
    {
        var kept = access is { IsMinimal: false } ? access.With(default) : null;
        return kept is null && handedDown is null ? null : new(kept, handedDown);
    }
}

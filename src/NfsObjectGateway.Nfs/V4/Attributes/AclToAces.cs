namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>Shows a file's POSIX ACLs as the NFSv4 entries that Linux's server would show.</summary>
/// <remarks>
/// In POSIX the first class that a user is in decides, while NFSv4 entries add up. So each class is denied what a
/// later entry would give it beyond its own. The denials of groups come after all their grants, as a user can be in
/// several.
/// </remarks>
internal static class AclToAces
{
    public static List<Ace> Of(Inode file)
    {
        // Under an empty mask the mode alone decides, and those who are named get what it gives the others.
        var own = file.AccessAcl;
        var isIgnored = own.Entries is [.., { Access: Access.None }, { Access: not Access.None }];
        var aces = Of(isIgnored ? Acl.Of(file.Mode) : own, AceFlags.None, file.IsDirectory);
        if (file.Acls?.Default is { } handedDown)
        {
            aces.AddRange(Of(handedDown, AceFlags.Inherit | AceFlags.InheritOnly, isDirectory: true));
        }

        return aces;
    }

    private static List<Ace> Of(Acl acl, AceFlags flags, bool isDirectory)
    {
        var classes = acl.Entries.Where(entry => entry.Tag != AclTag.Mask)
            .Select(entry => (Who: new Who(entry.Tag, entry.Id), Access: acl.Effective(entry)))
            .ToList();
        var aces = new List<Ace>();

        Access GrantedFrom(AclTag first) =>
            classes.Where(each => each.Who.Tag >= first).Aggregate(Access.None, (all, each) => all | each.Access);

        void Deny(Who who, Access access)
        {
            if (access != Access.None)
            {
                aces.Add(new(Allows: false, flags, Ace.RightsOf(access, isDirectory), who));
            }
        }

        void Allow(Who who, Access access)
        {
            var always = AceRights.OfAnyone | AceRights.Synchronize | (who.Tag == AclTag.Owner ? AceRights.OfOwner : 0);
            aces.Add(new(Allows: true, flags, Ace.RightsOf(access, isDirectory) | always, who));
        }

        var (belowOwner, belowUsers) = (GrantedFrom(AclTag.User), GrantedFrom(AclTag.OwningGroup));
        foreach (var (who, access) in classes.Where(each => each.Who.Tag is AclTag.Owner or AclTag.User))
        {
            Deny(who, (who.Tag == AclTag.Owner ? belowOwner : belowUsers) & ~access);
            Allow(who, access);
        }

        var (groups, others) = (classes.FindAll(each => each.Who.IsGroup), classes[^1].Access);
        groups.ForEach(group => Allow(group.Who, group.Access));
        groups.ForEach(group => Deny(group.Who, others & ~group.Access));
        Allow(Who.Everyone, others);
        return aces;
    }
}

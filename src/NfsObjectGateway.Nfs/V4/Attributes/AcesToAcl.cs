namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>Finds the widest POSIX ACLs that give nobody more than some NFSv4 entries do.</summary>
/// <remarks>
/// A POSIX entry cannot know which groups its user is in. So it gets a right only from an entry that is sure to
/// apply to that user, and only if no denial that may apply comes first.
/// </remarks>
internal sealed class AcesToAcl(List<Ace> aces, bool isDirectory)
{
    private static readonly Who[] Classes = [new(AclTag.Owner), new(AclTag.OwningGroup), Who.Everyone];

    private readonly List<Ace> aces = WithoutIdleDenials(aces);

    /// <returns>With the status, what to set: the access ACL, and for a directory the default one.</returns>
    public static (NfsStatus Status, Acl? Access, Acl? Default) Map(List<Ace> aces, bool isDirectory)
    {
        var own = new AcesToAcl(aces.FindAll(ace => !ace.Flags.HasFlag(AceFlags.InheritOnly)), isDirectory);
        var inherited = new AcesToAcl(aces.FindAll(ace => (ace.Flags & AceFlags.Inherit) != 0), isDirectory);
        if (!aces.TrueForAll(ace => HasStorableFlags(ace, isDirectory))
            || own.DeniesTheUndeniable()
            || inherited.DeniesTheUndeniable())
        {
            return (NfsStatus.AttrNotSupp, null, null);
        }

        var access = own.Build(ownerIfUnnamed: Access.None);
        if (access is null || inherited.aces.Count == 0)
        {
            return (access is null ? NfsStatus.NoSpc : NfsStatus.Ok, access, null);
        }

        // Otherwise one inherited entry for a colleague would lock users out of their own new files.
        var handedDown = inherited.Build(ownerIfUnnamed: access.Entries[0].Access);
        return (handedDown is null ? NfsStatus.NoSpc : NfsStatus.Ok, access, handedDown);
    }

    /// <summary>POSIX hands one ACL down to files and directories. Only a denial may be widened to that.</summary>
    private static bool HasStorableFlags(Ace ace, bool isDirectory) => (ace.Flags & AceFlags.Inherit) switch
    {
        AceFlags.None => !ace.Flags.HasFlag(AceFlags.InheritOnly),
        AceFlags.Inherit => isDirectory,
        _ => isDirectory && !ace.Allows,
    };

    /// <summary>A denial does nothing about the rights that all whom it names have been given already.</summary>
    private static List<Ace> WithoutIdleDenials(List<Ace> aces)
    {
        var given = new Dictionary<Who, AceRights>();
        var kept = new List<Ace>();
        foreach (var ace in aces)
        {
            var earlier = given.GetValueOrDefault(ace.Who) | given.GetValueOrDefault(Who.Everyone);
            given[ace.Who] = ace.Allows ? earlier | ace.Rights : earlier;
            kept.Add(ace.Allows ? ace : ace with { Rights = ace.Rights & ~earlier });
        }

        return kept;
    }

    private static bool IsSureToApply(Who entry, Who user) => entry == user || entry == Who.Everyone;

    // Whoever has an entry of its own never falls to that of a group, and no member of a group falls to the others.
    private static bool MayApply(Who entry, Who user) =>
        IsSureToApply(entry, user) || user.Tag == AclTag.Owner || (entry.IsGroup && user != Who.Everyone);

    private bool DeniesTheUndeniable() => aces.Exists(ace => !ace.Allows && (ace.Rights & AceRights.OfAnyone) != 0)
        || (Judge(new(AclTag.Owner), IsSureToApply).Denied & AceRights.OfOwner) != 0;

    /// <returns>Null if it has too many entries.</returns>
    private Acl? Build(Access ownerIfUnnamed)
    {
        var named = aces.Select(ace => ace.Who).Where(who => who.IsNamed).Distinct().ToList();
        if (named.Count > Acl.MostEntries)
        {
            return null;
        }

        var entries = Classes.Concat(named).Select(who => new AclEntry(who.Tag, AccessOf(who), who.Id)).ToList();
        if (!aces.Exists(ace => ace.Who.Tag == AclTag.Owner))
        {
            entries[0] = entries[0] with { Access = entries[0].Access | ownerIfUnnamed };
        }

        if (named.Count > 0)
        {
            // Under an empty mask, those who are named would get what the others have.
            var masked = entries.Where(entry => entry.IsNamed || entry.Tag == AclTag.OwningGroup);
            var mask = masked.Aggregate(Access.None, (all, entry) => all | entry.Access);
            entries.Add(new(AclTag.Mask, mask == Access.None ? AccessOf(Who.Everyone) : mask));
        }

        return Acl.TryMake(entries);
    }

    private Access AccessOf(Who user)
    {
        var (allowed, denied) = Judge(user, MayApply);

        // The same two bits guard the extended attributes.
        Access Bit(Access bit, AceRights onAttributes) =>
            allowed.HasFlag(Ace.RightsOf(bit, isDirectory)) && (denied & onAttributes) == 0 ? bit : Access.None;

        return Bit(Access.Read, AceRights.ReadNamedAttributes)
            | Bit(Access.Write, AceRights.WriteNamedAttributes)
            | Bit(Access.Execute, AceRights.None);
    }

    private (AceRights Allowed, AceRights Denied) Judge(Who user, Func<Who, Who, bool> heedsDenial)
    {
        var (allowed, denied) = (AceRights.None, AceRights.None);
        foreach (var ace in aces)
        {
            if (ace.Allows && IsSureToApply(ace.Who, user))
            {
                allowed |= ace.Rights & ~denied;
            }
            else if (!ace.Allows && heedsDenial(ace.Who, user))
            {
                denied |= ace.Rights & ~allowed;
            }
        }

        return (allowed, denied);
    }
}

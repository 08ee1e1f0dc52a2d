using NfsObjectGateway.Nfs.Users;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>An <c>nfsace4</c> as it came, whose name has yet to be looked up.</summary>
internal readonly record struct WireAce(uint Type, AceFlags Flags, AceRights Rights, ReadOnlyMemory<byte> Name);

/// <summary>The <c>acl</c> attribute on the wire.</summary>
internal static class AclXdr
{
    /// <summary>The value of <c>aclsupport</c>: entries that allow, and those that deny.</summary>
    public const uint Support = 0b11;

    private const uint Allow = 0;
    private const uint Deny = 1;
    private const AceFlags KnownFlags = AceFlags.Inherit | AceFlags.InheritOnly | AceFlags.IdentifiesGroup;

    /// <summary>A grant and a denial for each entry of both ACLs of a directory.</summary>
    private const int MostAces = 4 * Acl.MostEntries;

    private static readonly Dictionary<AclTag, byte[]> SpecialNames = new()
    {
        [AclTag.Owner] = "OWNER@"u8.ToArray(),
        [AclTag.OwningGroup] = "GROUP@"u8.ToArray(),
        [AclTag.Other] = "EVERYONE@"u8.ToArray(),
    };

    public static void Write(Compound compound, List<Ace> aces)
    {
        var (reply, directory) = (compound.Reply, compound.Backend.Users);
        reply.WriteUInt32((uint)aces.Count);
        foreach (var (allows, flags, rights, who) in aces)
        {
            reply.WriteUInt32(allows ? Allow : Deny);
            reply.WriteUInt32((uint)(who.Tag == AclTag.Group ? flags | AceFlags.IdentifiesGroup : flags));
            reply.WriteUInt32((uint)rights);
            if (who.IsNamed)
            {
                (who.IsGroup ? directory.Groups : directory.Users).Write(reply, who.Id, compound.WantsNames);
            }
            else
            {
                reply.WriteOpaque(SpecialNames[who.Tag]);
            }
        }
    }

    /// <summary>Of a list that is too long, it keeps only enough to tell that.</summary>
    public static List<WireAce> Read(XdrReader arguments)
    {
        var aces = new List<WireAce>();
        for (var left = arguments.ReadLength(); left > 0; left--)
        {
            var (type, flags, rights) = (arguments.ReadUInt32(), arguments.ReadUInt32(), arguments.ReadUInt32());
            var ace = new WireAce(type, (AceFlags)flags, (AceRights)rights, arguments.ReadOpaque());
            if (aces.Count <= MostAces)
            {
                aces.Add(ace);
            }
        }

        return aces;
    }

    public static async ValueTask<(NfsStatus Status, List<Ace> Aces)> ResolveAsync(
        List<WireAce> given, UserDirectory directory)
    {
        if (given.Count > MostAces)
        {
            return (NfsStatus.NoSpc, []);
        }

        var aces = new List<Ace>();
        foreach (var (type, flags, rights, name) in given)
        {
            if (type is not (Allow or Deny) || (flags & ~KnownFlags) != 0)
            {
                return (NfsStatus.AttrNotSupp, []);
            }

            var (status, who) = await FindAsync(name, flags.HasFlag(AceFlags.IdentifiesGroup), directory);
            if (status != NfsStatus.Ok)
            {
                return (status, []);
            }

            aces.Add(new(type == Allow, flags & ~AceFlags.IdentifiesGroup, rights, who));
        }

        return (NfsStatus.Ok, aces);
    }

    private static async ValueTask<(NfsStatus Status, Who Who)> FindAsync(
        ReadOnlyMemory<byte> name, bool isGroup, UserDirectory directory)
    {
        foreach (var (tag, special) in SpecialNames)
        {
            if (name.Span.SequenceEqual(special))
            {
                return (NfsStatus.Ok, new(tag));
            }
        }

        var (status, id) = await (isGroup ? directory.Groups : directory.Users).ParseAsync(name);
        return (status, new(isGroup ? AclTag.Group : AclTag.User, id));
    }
}

using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Testing.Engine;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>Checks both mappings against the way that RFC 8881, section 6.2.1, reads an ACL.</summary>
public sealed class AclMappingTests
{
    private const int Rounds = 5000;

    private static readonly Access[] Bits = [Access.Read, Access.Write, Access.Execute];

    [Fact]
    public void What_is_stored_gives_nobody_more_than_the_entries_do_and_without_denials_no_less()
    {
        var random = new Random(1);
        for (var round = 0; round < Rounds; round++)
        {
            var aces = Enumerable.Range(0, random.Next(7)).Select(_ => NextAce(random)).ToList();
            var (status, acl, _) = AcesToAcl.Map(aces, isDirectory: false);
            var (file, user) = (FileWith(acl!, random), random.NextUser());

            Assert.Equal(NfsStatus.Ok, status);
            var (asked, stored) = (Granted(aces, user, file), Permissions.Granted(user, file));
            Assert.True(asked.HasFlag(stored), $"Round {round}: {acl} gives {stored}, and not {asked}.");
            if (aces.TrueForAll(ace => ace.Allows && !ace.Who.IsGroup) && user.Uid != file.Uid)
            {
                Assert.Equal(asked, stored);
            }
        }
    }

    [Fact]
    public void What_is_shown_means_what_is_stored_and_setting_it_again_changes_nobody_s_rights()
    {
        var random = new Random(2);
        for (var round = 0; round < Rounds; round++)
        {
            var (file, user) = (FileWith(random.NextAcl(), random), random.NextUser());
            var aces = AclToAces.Of(file);
            var again = AclRules.Apply(file, new() { Acl = new(AcesToAcl.Map(aces, isDirectory: false).Access) });

            var rights = Permissions.Granted(user, file);
            Assert.Equal((round, rights, rights), (round, Granted(aces, user, file), Permissions.Granted(user, again)));
        }
    }

    private static Ace NextAce(Random random)
    {
        var who = random.Pick<Who>(
            new(AclTag.Owner),
            new(AclTag.OwningGroup),
            Who.Everyone,
            new(AclTag.User, random.Pick(RandomAcls.Users)),
            new(AclTag.Group, random.Pick(RandomAcls.Groups)));
        return new(random.Next(3) > 0, AceFlags.None, Ace.RightsOf((Access)random.Next(8), isDirectory: false), who);
    }

    private static Inode FileWith(Acl acl, Random random) => new()
    {
        Id = InodeId.Root,
        Birth = default,
        Type = FileType.Regular,
        Links = 1,
        Uid = random.Pick(RandomAcls.Users),
        Gid = random.Pick(RandomAcls.Groups),
        Mode = acl.Mode,
        Acls = FileAcls.Of(acl, null),
    };

    /// <summary>For each right, the first entry that names both it and the user decides.</summary>
    private static Access Granted(List<Ace> aces, Caller user, Inode file)
    {
        bool Names(Who who) => who.Tag switch
        {
            AclTag.Owner => user.Uid == file.Uid,
            AclTag.User => user.Uid == who.Id,
            AclTag.OwningGroup => user.IsInGroup(file.Gid),
            AclTag.Group => user.IsInGroup(who.Id),
            _ => true,
        };

        bool Decides(Ace ace, Access bit) => Names(ace.Who) && ace.Rights.HasFlag(Ace.RightsOf(bit, false));
        return Bits.Where(bit => aces.Find(ace => Decides(ace, bit)).Allows)
            .Aggregate(Access.None, (all, bit) => all | bit);
    }
}

using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Testing.Engine;

/// <summary>Random ACLs and users, among so few ids that they often meet.</summary>
internal static class RandomAcls
{
    public static uint[] Users => [1001, 1002, 1003];

    public static uint[] Groups => [2001, 2002, 2003];

    public static T Pick<T>(this Random random, params T[] choices) => choices[random.Next(choices.Length)];

    public static Caller NextUser(this Random random) =>
        new(random.Pick(Users), random.Pick(Groups), Array.FindAll(Groups, _ => random.Next(3) == 0));

    public static Acl NextAcl(this Random random)
    {
        // Mostly generous, or little would be let through.
        AclEntry Entry(AclTag tag, uint id = 0) => new(tag, (Access)(random.Next(8) | random.Pick(0, 1, 7)), id);
        List<AclEntry> entries =
        [
            Entry(AclTag.Owner), Entry(AclTag.OwningGroup), Entry(AclTag.Other),
            .. Users.Where(_ => random.Next(3) == 0).Select(id => Entry(AclTag.User, id)),
            .. Groups.Where(_ => random.Next(3) == 0).Select(id => Entry(AclTag.Group, id)),
        ];
        var hasMask = entries.Exists(entry => entry.IsNamed) || random.Next(2) == 0;
        return Acl.TryMake(hasMask ? entries.Append(Entry(AclTag.Mask)) : entries)!;
    }
}

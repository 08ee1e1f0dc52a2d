using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>ACLs in the two protocols.</summary>
internal static class AclWire
{
    public const uint GetAcl = 1;
    public const uint SetAcl = 2;
    public const int BothAcls = 0b1111;

    public static readonly ProgramId Program = new(RpcProgram.NfsAcl, 3);

    private const uint OfDefault = 0x1000;

    /// <summary>The letters of nfs4_acl(5), each at the number of its bit.</summary>
    private const string RightLetters = "rwanNxDtT.......dcCoy";

    private const string FlagLetters = "fdniSFg";
    private const string TypeLetters = "ADUL";

    /// <summary>Reads the short form of acl(5), with whole words and numbers.</summary>
    public static Acl Parse(string text) => AclText.Parse(text, (_, _) => null);

    public static object[] Encode(Acl? acl, bool isDefault)
    {
        var (entries, flag) = (acl?.Entries ?? [], isDefault ? OfDefault : 0);
        var words = entries.Select(entry => new object[] { (uint)entry.Tag | flag, entry.Id, entry.Access });
        return [entries.Count, entries.Count, .. words];
    }

    public static async Task<NfsStatus> SetAclAsync(this Nfs3Client client, Handle file, Acl? access, Acl? handedDown)
    {
        var reply = await client.CallAsync(
            Program, SetAcl, file, BothAcls, Encode(access, isDefault: false), Encode(handedDown, isDefault: true));
        return (NfsStatus)reply.ReadUInt32();
    }

    public static async Task<(Acl? Access, Acl? Default)> GetAclAsync(this Nfs3Client client, Handle file)
    {
        static Acl? Read(XdrReader reply)
        {
            reply.SkipWords(1);
            return Acl.TryMake(reply.ReadArray(r => new AclEntry(
                (AclTag)(r.ReadUInt32() & ~OfDefault), Id: r.ReadUInt32(), Access: (Access)r.ReadUInt32())));
        }

        var reply = await client.CallAsync(Program, GetAcl, file, BothAcls);
        if ((NfsStatus)reply.ReadUInt32() is not NfsStatus.Ok and var status)
        {
            throw new NfsStatusException(status);
        }

        Attributes3.ReadOptional(reply);
        reply.SkipWords(1);
        return (Read(reply), Read(reply));
    }

    /// <summary>Makes the <c>acl</c> attribute from entries as <c>nfs4_setfacl</c> takes them.</summary>
    public static Attributes4 Aces(params string[] entries)
    {
        static int Bits(string letters, string all) => letters.Sum(letter => 1 << all.IndexOf(letter));
        var aces = entries.Select(entry => entry.Split(':')).Select(parts => new object[]
        {
            TypeLetters.IndexOf(parts[0][0]), Bits(parts[1], FlagLetters), Bits(parts[3], RightLetters), parts[2],
        });
        return Attributes4.Of(Attributes4.AccessList, [entries.Length, .. aces]);
    }
}

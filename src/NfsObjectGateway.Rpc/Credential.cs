using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc;

internal enum AuthFlavor : uint
{
    None = 0,
    Sys = 1,
    Gss = 6,

    /// <summary>Asks to start TLS (RFC 9289).</summary>
    Tls = 7,
}

/// <summary>Who a call says that it comes from (RFC 5531, appendix A).</summary>
internal readonly record struct Credential(AuthFlavor Flavor, uint Uid, uint Gid, ReadOnlyMemory<uint> Groups = default)
{
    public const int MostGroups = 16;
    public const uint Nobody = 65534;

    public static Credential None => new(AuthFlavor.None, Nobody, Nobody);

    public static Credential Root => new(AuthFlavor.Sys, 0, 0);

    /// <summary>Set for <see cref="AuthFlavor.Gss"/>, whose ids mean nothing.</summary>
    public KerberosPrincipal? Principal { get; private init; }

    public GssService Service { get; private init; }

    public bool HasIntegrity => Service is GssService.Integrity or GssService.Privacy;

    /// <summary>Tells one user from another, in every process alike.</summary>
    public long UserHash => Principal?.Hash ?? Uid;

    public static Credential Of(KerberosPrincipal principal, GssService service) =>
        new(AuthFlavor.Gss, Nobody, Nobody) { Principal = principal, Service = service };

    /// <summary>Reads the body of an AUTH_SYS credential.</summary>
    /// <param name="groups">Room for <see cref="MostGroups"/> ids, which the result refers to.</param>
    public static Credential ReadSys(XdrReader reader, uint[] groups)
    {
        reader.SkipWords(1);
        reader.ReadOpaque(255);
        var uid = reader.ReadUInt32();
        var gid = reader.ReadUInt32();
        var count = reader.ReadLength(MostGroups);
        for (var i = 0; i < count; i++)
        {
            groups[i] = reader.ReadUInt32();
        }

        return new(AuthFlavor.Sys, uid, gid, groups.AsMemory(0, count));
    }

    public void Write(XdrWriter writer)
    {
        writer.WriteUInt32((uint)Flavor);
        var length = writer.ReserveWord();
        if (Flavor == AuthFlavor.Sys)
        {
            writer.WriteUInt32(0);
            writer.WriteOpaque("nfs-gateway"u8);
            writer.WriteUInt32(Uid);
            writer.WriteUInt32(Gid);
            writer.WriteUInt32((uint)Groups.Length);
            foreach (var group in Groups.Span)
            {
                writer.WriteUInt32(group);
            }
        }

        writer.Patch(length, (uint)(writer.Position - length - 4));
    }
}

using System.Buffers.Binary;
using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Nfs.Nlm;

internal enum NlmStatus : uint
{
    Granted = 0,
    Denied = 1,
    NoLocks = 2,
    Blocked = 3,
    GracePeriod = 4,
    ReadOnly = 6,
    StaleHandle = 7,
    TooBig = 8,
    Failed = 9,
}

/// <summary>An <c>nlm4_lock</c>. It owns its memory, as a request that waits outlives its call.</summary>
/// <param name="Process">The <c>svid</c>, which names the owner together with the owner handle.</param>
internal sealed record NlmLock(string Host, byte[] Handle, byte[] OwnerHandle, uint Process, ulong Offset, ulong Length)
{
    /// <summary>Null if it passes the last byte. A length of zero means to the end.</summary>
    public ByteRange? Range => Length switch
    {
        0 => new(Offset, ulong.MaxValue),
        _ when Length - 1 > ulong.MaxValue - Offset => null,
        _ => new(Offset, Offset + Length - 1),
    };

    public static NlmLock Read(XdrReader arguments) => new(
        Opaque.Text(arguments.ReadOpaque(Opaque.MostBytes)),
        arguments.ReadOpaque(Opaque.MostBytes).ToArray(),
        arguments.ReadOpaque(Opaque.MostBytes).ToArray(),
        arguments.ReadUInt32(),
        arguments.ReadUInt64(),
        arguments.ReadUInt64());

    /// <summary>Encodes an <c>nlm4_holder</c>.</summary>
    public static void WriteHolder(XdrWriter results, RangeLock held)
    {
        var (owner, (first, last), isExclusive) = held;
        var name = Opaque.Bytes(owner.Name);
        var isNlm = owner.Client is NlmHost;
        results.WriteBool(isExclusive);
        results.WriteUInt32(isNlm ? BinaryPrimitives.ReadUInt32BigEndian(name) : 0);
        results.WriteOpaque(name.AsSpan(isNlm ? 4 : 0));
        results.WriteUInt64(first);
        results.WriteUInt64(last == ulong.MaxValue ? 0 : last - first + 1);
    }

    public OwnerId OwnerOn(NlmHost host)
    {
        var name = new byte[4 + OwnerHandle.Length];
        BinaryPrimitives.WriteUInt32BigEndian(name, Process);
        OwnerHandle.CopyTo(name, 4);
        return new(host, Opaque.ShortText(name));
    }

    public void Write(XdrWriter arguments)
    {
        arguments.WriteOpaque(Opaque.Bytes(Host));
        arguments.WriteOpaque(Handle);
        arguments.WriteOpaque(OwnerHandle);
        arguments.WriteUInt32(Process);
        arguments.WriteUInt64(Offset);
        arguments.WriteUInt64(Length);
    }
}

using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>An established context of the GSS-API, which signs and encrypts. It is safe from any thread.</summary>
internal sealed unsafe class SessionKey(nint handle) : IDisposable
{
    // The library counts the tokens of a context, and does not lock it.
    private readonly Lock gate = new();
    private nint handle = handle;

    /// <exception cref="GssException">The library failed.</exception>
    public byte[] Sign(ReadOnlySpan<byte> data)
    {
        lock (gate)
        {
            fixed (byte* start = data)
            {
                var major = GssApi.GetMic(out var minor, handle, 0, new(start, data.Length), out var mic);
                GssException.Check(major, minor);
                return GssApi.Take(mic);
            }
        }
    }

    public bool Verifies(ReadOnlySpan<byte> data, ReadOnlySpan<byte> mic)
    {
        lock (gate)
        {
            fixed (byte* dataStart = data, micStart = mic)
            {
                return !GssApi.IsError(
                    GssApi.VerifyMic(out _, handle, new(dataStart, data.Length), new(micStart, mic.Length), 0));
            }
        }
    }

    /// <summary>Encrypts all that was written from a position on, and puts it there as opaque data.</summary>
    /// <param name="lengthAt">A word that was left for the length, just before that data.</param>
    /// <exception cref="GssException">The library failed.</exception>
    public void Encrypt(XdrWriter writer, int lengthAt)
    {
        var data = writer.Written[(lengthAt + sizeof(uint))..];
        GssBuffer token = default;
        try
        {
            lock (gate)
            {
                fixed (byte* start = data)
                {
                    var plain = new GssBuffer(start, data.Length);
                    var major = GssApi.Wrap(out var minor, handle, encrypt: 1, 0, plain, out var did, out token);
                    GssException.Check(did == 0 ? GssApi.Failure : major, minor);
                }
            }

            writer.Position = lengthAt;
            writer.WriteOpaque(token.Span);
        }
        finally
        {
            _ = GssApi.ReleaseBuffer(out _, ref token);
        }
    }

    /// <summary>Decrypts a token into its own place.</summary>
    /// <returns>The length of its data, or null if it is forged, damaged or not encrypted.</returns>
    public int? TryDecrypt(Span<byte> token)
    {
        GssBuffer data = default;
        try
        {
            lock (gate)
            {
                fixed (byte* start = token)
                {
                    var major = GssApi.Unwrap(out _, handle, new(start, token.Length), out data, out var wasHidden, 0);
                    return !GssApi.IsError(major) && wasHidden != 0 && data.Span.TryCopyTo(token)
                        ? data.Span.Length
                        : null;
                }
            }
        }
        finally
        {
            _ = GssApi.ReleaseBuffer(out _, ref data);
        }
    }

    public void Dispose()
    {
        lock (gate)
        {
            _ = GssApi.DeleteContext(out _, ref handle, 0);
        }
    }
}

/// <summary>A call into the GSS-API failed. The message is the library's.</summary>
internal sealed class GssException(uint major, uint minor) : IOException(GssApi.Describe(major, minor))
{
    public uint Major => major;

    public uint Minor => minor;

    public static void Check(uint major, uint minor)
    {
        if (GssApi.IsError(major))
        {
            throw new GssException(major, minor);
        }
    }
}

using System.Runtime.InteropServices;
using System.Text;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>The C binding of the GSS-API (RFC 2744), as MIT Kerberos has it. All cryptography happens there.</summary>
internal static unsafe partial class GssApi
{
    public const string Library = "libgssapi_krb5.so.2";

    public const uint Complete = 0;
    public const uint NoContext = 8 << 16;
    public const uint Failure = 13 << 16;

    private const int MajorCode = 1;
    private const int MechanismCode = 2;

    /// <summary>1.2.840.113554.1.2.2, which is Kerberos 5.</summary>
    public static ReadOnlySpan<byte> KerberosOid => [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 0x01, 0x02, 0x02];

    /// <summary>The low half only tells of tokens out of order, which RPCSEC_GSS has its own window for.</summary>
    public static bool IsError(uint major) => major >> 16 != 0;

    public static string Describe(uint major, uint minor)
    {
        var more = 0u;
        var (status, kind) = minor == 0 ? (major, MajorCode) : (minor, MechanismCode);
        _ = DisplayStatus(out _, status, kind, 0, ref more, out var text);
        return Encoding.UTF8.GetString(Take(text)).TrimEnd('\0');
    }

    /// <summary>Copies a buffer that the library has made, and frees it.</summary>
    public static byte[] Take(GssBuffer buffer)
    {
        var bytes = buffer.Span.ToArray();
        _ = ReleaseBuffer(out _, ref buffer);
        return bytes;
    }

    /// <summary>Gives a name as text, and frees it.</summary>
    public static string TakeName(nint name)
    {
        _ = DisplayName(out _, name, out var text, 0);
        _ = ReleaseName(out _, ref name);
        return Encoding.UTF8.GetString(Take(text));
    }

    /// <summary>Gets a Kerberos credential from the places that some settings name, such as <c>keytab</c>.</summary>
    public static uint Acquire(out uint minor, GssUse use, Dictionary<string, string> settings, out nint credential)
    {
        var texts = settings.SelectMany(pair => new[] { pair.Key, pair.Value })
            .Select(Marshal.StringToCoTaskMemUTF8)
            .ToArray();
        try
        {
            fixed (nint* pairs = texts)
            fixed (byte* oid = KerberosOid)
            {
                var mechanism = new GssList((nuint)KerberosOid.Length, oid);
                var (mechanisms, store) = (new GssList(1, &mechanism), new GssList((nuint)settings.Count, pairs));
                return AcquireFrom(out minor, 0, uint.MaxValue, in mechanisms, use, in store, out credential, 0, 0);
            }
        }
        finally
        {
            Array.ForEach(texts, Marshal.FreeCoTaskMem);
        }
    }

    [LibraryImport(Library, EntryPoint = "gss_accept_sec_context")]
    public static partial uint Accept(
        out uint minor,
        ref nint context,
        nint credential,
        in GssBuffer token,
        nint bindings,
        nint initiator,
        nint mechanism,
        out GssBuffer answer,
        nint flags,
        out uint seconds,
        nint delegated);

    [LibraryImport(Library, EntryPoint = "gss_inquire_context")]
    public static partial uint Inquire(
        out uint minor,
        nint context,
        out nint initiator,
        out nint acceptor,
        nint seconds,
        nint mechanism,
        nint flags,
        nint isInitiator,
        nint isOpen);

    [LibraryImport(Library, EntryPoint = "gss_get_mic")]
    public static partial uint GetMic(out uint minor, nint context, uint quality, in GssBuffer data, out GssBuffer mic);

    [LibraryImport(Library, EntryPoint = "gss_verify_mic")]
    public static partial uint VerifyMic(
        out uint minor, nint context, in GssBuffer data, in GssBuffer mic, nint quality);

    [LibraryImport(Library, EntryPoint = "gss_wrap")]
    public static partial uint Wrap(
        out uint minor, nint context, int encrypt, uint quality, in GssBuffer data, out int did, out GssBuffer token);

    [LibraryImport(Library, EntryPoint = "gss_unwrap")]
    public static partial uint Unwrap(
        out uint minor, nint context, in GssBuffer token, out GssBuffer data, out int wasEncrypted, nint quality);

    [LibraryImport(Library, EntryPoint = "gss_delete_sec_context")]
    public static partial uint DeleteContext(out uint minor, ref nint context, nint token);

    [LibraryImport(Library, EntryPoint = "gss_release_cred")]
    public static partial uint ReleaseCredential(out uint minor, ref nint credential);

    [LibraryImport(Library, EntryPoint = "gss_release_buffer")]
    public static partial uint ReleaseBuffer(out uint minor, ref GssBuffer buffer);

    [LibraryImport(Library, EntryPoint = "gss_release_name")]
    public static partial uint ReleaseName(out uint minor, ref nint name);

    [LibraryImport(Library, EntryPoint = "gss_acquire_cred_from")]
    private static partial uint AcquireFrom(
        out uint minor,
        nint name,
        uint seconds,
        in GssList mechanisms,
        GssUse use,
        in GssList store,
        out nint credential,
        nint actualMechanisms,
        nint actualSeconds);

    [LibraryImport(Library, EntryPoint = "gss_display_name")]
    private static partial uint DisplayName(out uint minor, nint name, out GssBuffer text, nint type);

    [LibraryImport(Library, EntryPoint = "gss_display_status")]
    private static partial uint DisplayStatus(
        out uint minor, uint status, int kind, nint mechanism, ref uint more, out GssBuffer text);
}

internal enum GssUse
{
    Initiate = 1,
    Accept = 2,
}

[StructLayout(LayoutKind.Sequential)]
internal readonly unsafe struct GssBuffer(void* start, int length)
{
    private readonly nuint length = (nuint)length;
    private readonly void* start = start;

    public ReadOnlySpan<byte> Span => new(start, (int)length);
}

/// <summary>An OID, a set of them or a set of settings. On a 64-bit little-endian machine they look alike.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly unsafe struct GssList(nuint count, void* items)
{
    private readonly nuint count = count;
    private readonly void* items = items;
}

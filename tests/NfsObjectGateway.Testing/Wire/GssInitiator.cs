using System.Runtime.InteropServices;
using System.Text;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>The client's half of making a context, from a cache that already holds the ticket.</summary>
internal sealed unsafe class GssInitiator : IDisposable
{
    /// <summary>The server has to prove itself too.</summary>
    private const uint Mutual = 2;

    private nint credential;
    private nint server;
    private nint context;

    public GssInitiator(string cache)
    {
        var settings = new Dictionary<string, string> { ["ccache"] = $"FILE:{cache}" };
        GssException.Check(GssApi.Acquire(out var minor, GssUse.Initiate, settings, out credential), minor);
        fixed (byte* name = Encoding.UTF8.GetBytes(Kdc.Service))
        {
            GssException.Check(ImportName(out minor, new(name, Kdc.Service.Length), 0, out server), minor);
        }

        Token = Step([]);
    }

    /// <summary>What to send the server.</summary>
    public byte[] Token { get; }

    /// <exception cref="GssException">The answer is not from the server.</exception>
    public SessionKey Finish(byte[] answer)
    {
        Step(answer);
        return new(Interlocked.Exchange(ref context, 0));
    }

    public void Dispose()
    {
        _ = GssApi.DeleteContext(out _, ref context, 0);
        _ = GssApi.ReleaseName(out _, ref server);
        _ = GssApi.ReleaseCredential(out _, ref credential);
    }

    [DllImport(GssApi.Library, EntryPoint = "gss_import_name")]
    private static extern uint ImportName(out uint minor, in GssBuffer text, nint type, out nint name);

    [DllImport(GssApi.Library, EntryPoint = "gss_init_sec_context")]
    private static extern uint Initiate(
        out uint minor,
        nint credential,
        ref nint context,
        nint target,
        nint mechanism,
        uint flags,
        uint seconds,
        nint bindings,
        in GssBuffer token,
        nint actualMechanism,
        out GssBuffer output,
        nint actualFlags,
        nint actualSeconds);

    private byte[] Step(byte[] token)
    {
        fixed (byte* start = token)
        {
            var input = new GssBuffer(start, token.Length);
            var major = Initiate(
                out var minor, credential, ref context, server, 0, Mutual, 0, 0, input, 0, out var next, 0, 0);
            GssException.Check(major, minor);
            return GssApi.Take(next);
        }
    }
}

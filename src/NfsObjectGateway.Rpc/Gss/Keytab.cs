namespace NfsObjectGateway.Rpc.Gss;

/// <summary>Accepts Kerberos tickets for any key in a file. It reads the file each time, so keys can rotate.</summary>
internal sealed class Keytab
{
    private readonly Dictionary<string, string> settings;

    /// <exception cref="IOException">It has no keys, or there is no library. The message is for the user.</exception>
    public Keytab(string path)
    {
        // A ticket that is played again makes a context whose key its sender lacks. So no file need remember them.
        settings = new() { ["keytab"] = $"FILE:{path}", ["rcache"] = "none:" };
        try
        {
            var credential = Acquire();
            _ = GssApi.ReleaseCredential(out _, ref credential);
        }
        catch (DllNotFoundException)
        {
            throw new IOException($"Kerberos needs {GssApi.Library}, which Debian has in libgssapi-krb5-2");
        }
    }

    /// <exception cref="GssException">The token is no good ticket for a key here.</exception>
    public unsafe AcceptedTicket Accept(ReadOnlySpan<byte> token)
    {
        var credential = Acquire();
        nint context = 0;
        try
        {
            fixed (byte* start = token)
            {
                var given = new GssBuffer(start, token.Length);
                var major = GssApi.Accept(
                    out var minor, ref context, credential, given, 0, 0, 0, out var output, 0, out var seconds, 0);
                var answer = GssApi.Take(output);
                GssException.Check(major, minor);

                // Kerberos takes one step. Only DCE's form of it asks for another, and no NFS client uses that.
                GssException.Check(major == GssApi.Complete ? major : GssApi.Failure, minor: 0);
                var lifetime = TimeSpan.FromSeconds(seconds);
                var ticket = new AcceptedTicket(PrincipalOf(context), new(context), lifetime, answer);
                context = 0;
                return ticket;
            }
        }
        finally
        {
            _ = GssApi.DeleteContext(out _, ref context, 0);
            _ = GssApi.ReleaseCredential(out _, ref credential);
        }
    }

    private static KerberosPrincipal PrincipalOf(nint context)
    {
        var major = GssApi.Inquire(out var minor, context, out var initiator, out var acceptor, 0, 0, 0, 0, 0);
        GssException.Check(major, minor);
        var (name, service) = (GssApi.TakeName(initiator), GssApi.TakeName(acceptor));
        return new(name, OwnRealm: service[(service.LastIndexOf('@') + 1)..]);
    }

    private nint Acquire()
    {
        GssException.Check(GssApi.Acquire(out var minor, GssUse.Accept, settings, out var credential), minor);
        return credential;
    }
}

/// <param name="Answer">Proves to the client who the server is.</param>
internal sealed record AcceptedTicket(KerberosPrincipal Principal, SessionKey Key, TimeSpan Lifetime, byte[] Answer);

using System.Net;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>What the server keeps of one user on one client.</summary>
internal sealed class GssContext(AcceptedTicket ticket, IPAddress origin, long made)
{
    public Guid Handle { get; } = Guid.NewGuid();

    public KerberosPrincipal Principal { get; } = ticket.Principal;

    public SessionKey Key { get; } = ticket.Key;

    public TimeSpan Lifetime { get; } = ticket.Lifetime;

    public SequenceWindow Window { get; } = new();

    public IPAddress Origin => origin;

    public long Made { get; } = made;

    // The table's lock guards these two.
    public long LastUsed { get; set; } = made;

    /// <summary>Its running calls, and one for the table. The last to go frees the key.</summary>
    public int Users { get; set; } = 1;
}

/// <summary>The contexts, within their limits. A client whose context has made room makes another unaided.</summary>
internal sealed class GssContexts(RpcLimits limits, TimeProvider time) : IDisposable
{
    private readonly Lock gate = new();
    private readonly Dictionary<Guid, GssContext> contexts = [];

    public bool HasExpired(GssContext context) => time.GetElapsedTime(context.Made) >= context.Lifetime;

    /// <returns>The context, which the caller must <see cref="Leave"/>.</returns>
    public GssContext Add(AcceptedTicket ticket, IPAddress origin)
    {
        lock (gate)
        {
            MakeRoom(origin);
            var context = new GssContext(ticket, origin, time.GetTimestamp());
            contexts.Add(context.Handle, context);
            context.Users++;
            return context;
        }
    }

    /// <returns>The context, if there is one, which the caller must then <see cref="Leave"/>.</returns>
    public GssContext? Enter(ReadOnlySpan<byte> handle)
    {
        lock (gate)
        {
            if (handle.Length != 16 || !contexts.TryGetValue(new(handle), out var context))
            {
                return null;
            }

            context.Users++;
            context.LastUsed = time.GetTimestamp();
            return context;
        }
    }

    public void Leave(GssContext context)
    {
        lock (gate)
        {
            context.Users--;
            if (context.Users == 0)
            {
                context.Key.Dispose();
            }
        }
    }

    public void Remove(GssContext context)
    {
        lock (gate)
        {
            if (contexts.Remove(context.Handle))
            {
                Leave(context);
            }
        }
    }

    public void Dispose()
    {
        lock (gate)
        {
            contexts.Values.ToList().ForEach(Remove);
        }
    }

    /// <summary>An address at its limit gives up one of its own, so that it cannot push out those of others.</summary>
    private void MakeRoom(IPAddress origin)
    {
        if (contexts.Count < limits.GssContextsPerClient)
        {
            return;
        }

        var own = contexts.Values.Where(context => context.Origin.Equals(origin)).ToList();
        var isAddressFull = own.Count >= limits.GssContextsPerClient;
        if (isAddressFull || contexts.Count >= limits.GssContexts)
        {
            IEnumerable<GssContext> candidates = isAddressFull ? own : contexts.Values;
            Remove(candidates.MinBy(context => (!HasExpired(context), context.LastUsed))!);
        }
    }
}

using System.Net;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Monitoring;

/// <summary>Hands calls to those who trace them. No call ever waits for one of these.</summary>
internal sealed class Tracer
{
    private const int MostTraces = 4;

    private readonly Lock gate = new();
    private volatile TraceFeed[] feeds = [];

    public bool Wants(IPAddress client, bool isFailure)
    {
        foreach (var feed in feeds)
        {
            if (feed.Filter.Takes(client, isFailure))
            {
                return true;
            }
        }

        return false;
    }

    public void Add(TracedCall call)
    {
        foreach (var feed in feeds.Where(feed => feed.Filter.Takes(call.Client, call.IsFailure)))
        {
            feed.Offer(call);
        }
    }

    /// <summary>Gives calls as they end, with their paths, until it is cancelled.</summary>
    /// <param name="files">Gives the file system that is served now, if one is.</param>
    /// <param name="begun">Is called once no call can be missed.</param>
    public async IAsyncEnumerable<TraceLine> FollowAsync(
        TraceFilter filter,
        Func<IFileSystem?> files,
        Action begun,
        [System.Runtime.CompilerServices.EnumeratorCancellation] CancellationToken cancellation)
    {
        var feed = new TraceFeed(filter);
        lock (gate)
        {
            feeds = feeds.Length < MostTraces
                ? [.. feeds, feed]
                : throw new CommandException("Too many traces are running. End one first.");
        }

        try
        {
            begun();
            while (true)
            {
                foreach (var line in await feed.NextAsync(files, cancellation))
                {
                    yield return line;
                }
            }
        }
        finally
        {
            lock (gate)
            {
                feeds = Array.FindAll(feeds, other => other != feed);
            }
        }
    }
}

/// <param name="Clients">Null for all.</param>
internal sealed record TraceFilter(IPNetwork? Clients, bool OnlyFailures)
{
    public bool Takes(IPAddress client, bool isFailure) =>
        (isFailure || !OnlyFailures) && Clients?.Contains(client) != false;
}

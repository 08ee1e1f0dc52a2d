namespace NfsObjectGateway.Storage;

/// <summary>Reaches each source with the settings of the volume's own store, but for those that it names.</summary>
/// <param name="location">The store's bucket and prefix, or its directory.</param>
internal sealed class PlainSources(S3Options like, string location) : IPlainSources, IDisposable
{
    private readonly Lock gate = new();
    private readonly Dictionary<PlainSource, PlainObjects> clients = [];

    /// <summary>Whether a refusal is final, as suits a command that someone is waiting for.</summary>
    public bool GivesUpOnRefusal { get; init; }

    public SourceHome Home =>
        new(location, AwsSettings.Complete(like).Endpoint?.OriginalString, AwsSettings.Region(like));

    /// <remarks>At home today's settings count, as a server can get another name or have several.</remarks>
    public S3Options OptionsFor(PlainSource source)
    {
        var (endpoint, region) = source.Home is { } home && home.Location != location
            ? (home.Endpoint, home.Region)
            : (like.Endpoint?.OriginalString, like.Region);
        return like with
        {
            Bucket = source.Bucket,
            Prefix = source.Prefix,
            Endpoint = (source.Endpoint ?? endpoint) is { } url ? new Uri(url) : null,
            Region = source.Region ?? region,
            Profile = source.Profile,
        };
    }

    public IAsyncEnumerable<PlainObject> ListAsync(PlainSource source, CancellationToken cancellation) =>
        ClientOf(source).ListAsync(cancellation);

    public async Task<string?> ReadAsync(
        PlainSource source, PlainObject item, long offset, Memory<byte> destination, CancellationToken cancellation)
    {
        try
        {
            return await ClientOf(source).AttemptReadAsync(item, offset, destination, cancellation);
        }
        catch (StoreException refusal) when (GivesUpOnRefusal && refusal.Fault != StoreFault.Unavailable)
        {
            return $"cannot be read: {refusal.Message.TrimEnd('.')}";
        }
    }

    public void Dispose()
    {
        foreach (var client in clients.Values)
        {
            client.Dispose();
        }
    }

    private PlainObjects ClientOf(PlainSource source)
    {
        lock (gate)
        {
            if (!clients.TryGetValue(source, out var client))
            {
                client = clients[source] = new PlainObjects(OptionsFor(source));
            }

            return client;
        }
    }
}

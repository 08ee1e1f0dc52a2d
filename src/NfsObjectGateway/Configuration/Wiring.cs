using System.Net;
using NfsObjectGateway.Nfs;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes;

namespace NfsObjectGateway.Configuration;

/// <summary>Checks settings against each other, and turns them into what each layer takes.</summary>
internal static class Wiring
{
    private const int PortmapperPort = 111;

    private static readonly Setting[] OnlyForS3 = [Settings.Endpoint, Settings.StorageClass, Settings.SseKmsKey];

    /// <summary>Makes the store without sending it anything.</summary>
    public static IObjectStore OpenStore(this Config config) =>
        config.S3Options() is { } s3 ? new S3Store(s3) : new DirectoryStore(config.Get(Settings.Store).Path);

    /// <summary>Gives null for a directory store.</summary>
    public static S3Options? S3Options(this Config config)
    {
        var store = config.Get(Settings.Store);
        if (store.Bucket is null)
        {
            return OnlyForS3.FirstOrDefault(config.IsGiven) is { } needless
                ? throw CommandException.Usage(
                    $"{config.OriginOf(needless)}: {needless.Name} is for an S3 store, but the store is the local "
                    + $"directory {store}. Give --store s3://BUCKET/PREFIX.")
                : null;
        }

        return new()
        {
            Bucket = store.Bucket,
            Prefix = store.Path,
            Endpoint = config.Get(Settings.Endpoint),
            Region = config.Get(Settings.Region),
            AccessKey = (config.Get(Settings.AccessKeyId), config.Get(Settings.SecretAccessKey)) switch
            {
                (null, null) => null,
                ({ } id, { } secret) => new(id, secret),
                _ => throw CommandException.Usage("Set both access-key-id and secret-access-key, or neither."),
            },
            CaBundle = config.Get(Settings.CaBundle),
            KmsKey = config.Get(Settings.SseKmsKey),
            StorageClass = config.Get(Settings.StorageClass),
            Timeout = config.Get(Settings.StoreTimeout),
        };
    }

    public static VolumeOptions VolumeOptions(this Config config)
    {
        var data = config.Get(Settings.DataDir);
        if (config.Get(Settings.Store) is { Bucket: null, Path: var store }
            && (Holds(data, store) || Holds(store, data)))
        {
            throw CommandException.Usage(
                $"The store {store} and the data directory {data} overlap. Put one beside the other.");
        }

        return new()
        {
            DataDirectory = data,
            Durability = config.Get(Settings.Durability),
            CacheSize = config.Get(Settings.CacheSize),
            Memory = config.Get(Settings.Memory),
            Key = config.Get(Settings.KeyFile) is { } keyFile ? KeyFile.Read(keyFile) : null,
            Compression = config.Get(Settings.Compression),
            Capacity = config.IsGiven(Settings.Capacity) ? config.Get(Settings.Capacity) : null,
            History = config.Get(Settings.History),
            TakeOver = config.Get(Settings.TakeOver),
            SingleWriter = config.Get(Settings.SingleWriter),
        };
    }

    public static NfsServerOptions NfsOptions(this Config config)
    {
        var listen = config.Get(Settings.Listen);
        return new()
        {
            Listen = listen,
            Allow = config.Get(Settings.Allow),
            Portmapper = config.Get(Settings.Portmapper) ? new(listen.Address, PortmapperPort) : null,
            Lease = config.Get(Settings.Lease),
            Delegations = config.Get(Settings.Delegations),
            Referrals = config.Get(Settings.Referral),
            Limits = new()
            {
                Connections = config.Get(Settings.MaxConnections),
                ConnectionsPerClient = config.Get(Settings.MaxClientConnections),
                BytesInFlight = config.Get(Settings.Memory) / 8,
            },
        };
    }

    /// <summary>Refuses settings that cannot be served with, and gives the warnings about the rest.</summary>
    public static List<string> CheckForServing(this Config config)
    {
        config.S3Options();
        config.VolumeOptions();
        if (config.IsGiven(Settings.At) && !config.Get(Settings.ReadOnly))
        {
            throw CommandException.Usage(
                $"The past can only be read: add --read-only. To roll back, use '{Product.Name} restore'.");
        }

        var listen = config.NfsOptions().Listen;
        List<string> warnings = [.. config.Warnings];
        if (IPAddress.IsLoopback(listen.Address)
            && config.Get(Settings.Allow).Any(network => !IPAddress.IsLoopback(network.BaseAddress)))
        {
            warnings.Add($"The allowed clients cannot reach {listen}. Serve them with --listen :{listen.Port}.");
        }

        return warnings;
    }

    private static bool Holds(string folder, string path) =>
        (path + "/").StartsWith(folder.TrimEnd('/') + "/", StringComparison.Ordinal);
}

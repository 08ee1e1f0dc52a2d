using System.Net;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using NfsObjectGateway.Rpc.Gss;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Configuration;

/// <summary>Checks settings against each other, and turns them into what each layer takes.</summary>
internal static class Wiring
{
    private static readonly Setting[] OnlyForS3 =
    [
        Settings.Endpoint, Settings.Region, Settings.AccessKeyId, Settings.SecretAccessKey, Settings.CaBundle,
        Settings.StorageClass, Settings.Sse, Settings.SseKmsKey,
    ];

    /// <summary>Makes the store without sending it anything.</summary>
    public static IObjectStore OpenStore(this Config config) =>
        config.S3Options() is { } s3 ? new S3Store(s3) : new DirectoryStore(config.Get(Settings.Store).Path);

    /// <summary>Gives null for a directory store.</summary>
    public static S3Options? S3Options(this Config config)
    {
        var store = config.Get(Settings.Store);
        if (store.Bucket is null)
        {
            if (OnlyForS3.FirstOrDefault(config.IsGiven) is { } needless)
            {
                throw CommandException.Usage(
                    $"{config.OriginOf(needless)}: {needless.Name} is for an S3 store, but the store is the local "
                    + $"directory {store}. Give --store s3://BUCKET/PREFIX.");
            }

            return null;
        }

        return config.S3OptionsFor(store);
    }

    /// <summary>Makes the way to objects that are imported in place, without sending anything.</summary>
    public static PlainSources OpenSources(this Config config, bool givesUpOnRefusal) =>
        new(config.S3OptionsFor(new("", "")), $"{config.Get(Settings.Store)}") { GivesUpOnRefusal = givesUpOnRefusal };

    /// <summary>The store's settings, for any place in S3.</summary>
    public static S3Options S3OptionsFor(this Config config, StoreAddress store)
    {
        if (config.Get(Settings.Sse) == Storage.S3Options.StoreManagedEncryption && config.IsGiven(Settings.SseKmsKey))
        {
            throw CommandException.Usage("AES256 uses no KMS key. Set sse to aws:kms, or drop sse-kms-key.");
        }

        return new()
        {
            Bucket = store.Bucket!,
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
            Encryption = config.Get(Settings.Sse),
            KmsKey = config.Get(Settings.SseKmsKey),
            StorageClass = config.Get(Settings.StorageClass),
            Timeout = config.Get(Settings.StoreTimeout),
        };
    }

    public static VolumeOptions VolumeOptions(this Config config)
    {
        var data = config.Get(Settings.DataDir);
        if (config.Get(Settings.Store) is var store && store.Overlaps(new(null, data)))
        {
            throw CommandException.Usage(
                $"The store {store} and the data directory {data} overlap. Put one beside the other.");
        }

        var schedule = config.Get(Settings.SnapshotSchedule);
        if (schedule.CountBy(rule => rule.Period).Any(period => period.Value > 1))
        {
            throw CommandException.Usage($"{config.OriginOf(Settings.SnapshotSchedule)}: Name each period only once.");
        }

        return new()
        {
            DataDirectory = data,
            Durability = config.Get(Settings.Durability),
            CacheSize = config.Get(Settings.CacheSize),
            KeepFreePercent = config.Get(Settings.KeepFreePercent),
            Memory = config.Get(Settings.Memory),
            Key = config.Get(Settings.KeyFile) is { } keyFile ? KeyFile.Read(keyFile) : null,
            Compression = config.Get(Settings.Compression),
            Capacity = config.IsGiven(Settings.Capacity) ? config.Get(Settings.Capacity) : null,
            History = config.Get(Settings.History),
            SnapshotDirectory = config.Get(Settings.SnapshotDirectory),
            SnapshotSchedule = schedule,
            Standby = config.Get(Settings.Standby),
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
            Exports = config.ExportRules(),
            Portmapper = config.Get(Settings.Portmapper) ? new(listen.Address, NfsServerOptions.PortmapperPort) : null,
            Lease = config.Get(Settings.Lease),
            Delegations = config.Get(Settings.Delegations),
            UnsafeEarlyClose = config.Get(Settings.UnsafeEarlyClose),
            OwnerDomain = config.Get(Settings.OwnerDomain),
            Referrals = config.Get(Settings.Referral),
            Limits = new()
            {
                Connections = config.Get(Settings.MaxConnections),
                ConnectionsPerClient = config.Get(Settings.MaxClientConnections),
                BytesInFlight = config.Get(Settings.Memory) / 8,
            },
        };
    }

    /// <summary>
    /// The listed exports, and all of the volume for <c>allow</c>. Loopback gets that too, unless exports are listed:
    /// behind a proxy on the same host every client would come from there.
    /// </summary>
    public static IReadOnlyList<ExportRule> ExportRules(this Config config)
    {
        var listed = config.Get(Settings.Exports);
        if (listed.Any(rule => rule.NeedsTls) && config.TlsFiles() is null)
        {
            throw CommandException.Usage("An export requires TLS, which is off. Set tls-cert and tls-key.");
        }

        if (listed.Any(rule => rule.Security.NeedsKeytab) && !config.IsGiven(Settings.Keytab))
        {
            throw CommandException.Usage("An export takes Kerberos, which is off. Set keytab.");
        }

        var allowed = config.Get(Settings.Allow).Select(network => new ExportRule("/", network));
        var security = config.IsGiven(Settings.Keytab) ? SecurityList.All : SecurityList.OnlySys;
        var whole = (listed.Count > 0 ? [] : ExportRule.Loopback).Concat(allowed);
        return [.. listed, .. whole.Select(rule => rule with { Security = security })];
    }

    public static TlsFiles? TlsFiles(this Config config) =>
        (config.Get(Settings.TlsCert), config.Get(Settings.TlsKey), config.Get(Settings.TlsClientCa)) switch
        {
            (null, null, null) => null,
            ({ } certificate, { } key, var authorities) => new(certificate, key, authorities),
            _ => throw CommandException.Usage("TLS needs both tls-cert and tls-key."),
        };

    /// <summary>Reads the certificates, and gives what starts TLS on a connection, or null if it is off.</summary>
    public static Func<Stream, Stream>? OpenTls(this Config config, ILogger logger)
    {
        try
        {
            return config.TlsFiles() is { } files ? new TlsAcceptor(files, logger).Accept : null;
        }
        catch (IOException e)
        {
            throw CommandException.Usage($"{e.Message} Check tls-cert, tls-key and tls-client-ca.");
        }
    }

    /// <returns>Null if Kerberos is off.</returns>
    public static Keytab? OpenKeytab(this Config config)
    {
        try
        {
            return config.Get(Settings.Keytab) is { } path ? new(path) : null;
        }
        catch (IOException e)
        {
            throw CommandException.Usage($"{config.OriginOf(Settings.Keytab)}: no key can be read: {e.Message}.");
        }
    }

    /// <summary>Refuses settings that cannot be served with, and gives the warnings about the rest.</summary>
    public static List<string> CheckForServing(this Config config)
    {
        config.S3Options();
        if (config.IsGiven(Settings.At) && !config.Get(Settings.ReadOnly))
        {
            throw CommandException.Usage(
                $"The past can only be read: add --read-only. To roll back, use '{Product.Name} restore'.");
        }

        config.OpenTls(NullLogger.Instance);
        config.OpenKeytab();
        CheckStandby(config);
        var listen = config.NfsOptions().Listen;
        List<string> warnings = [.. config.Warnings];
        if (IPAddress.IsLoopback(listen.Address)
            && config.ExportRules().Any(rule => !IPAddress.IsLoopback(rule.Clients.BaseAddress)))
        {
            warnings.Add($"The allowed clients cannot reach {listen}. Serve them with --listen :{listen.Port}.");
        }

        if (config.Get(Settings.Store) is { LikeBucket: { } written } store)
        {
            warnings.Add(
                $"The store is the local directory {store}, and no bucket. Write s3://{written} for a bucket, "
                + $"or ./{written} to say that the directory is meant.");
        }

        return warnings;
    }

    private static void CheckStandby(Config config)
    {
        var standby = config.Get(Settings.Standby);
        if (standby && config.Get(Settings.ReadOnly))
        {
            throw CommandException.Usage("A read-only gateway never takes over. Drop --standby or --read-only.");
        }

        if (!standby && config.IsGiven(Settings.KubernetesService))
        {
            throw CommandException.Usage("Only a gateway with --standby moves a Service. Drop --kubernetes-service.");
        }

        if (config.VolumeOptions().Conflict is { } conflict)
        {
            throw CommandException.Usage(conflict);
        }
    }
}

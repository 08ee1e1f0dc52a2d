using System.Net;
using System.Reflection;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Configuration;

/// <summary>Every setting. A field here is all that its flag, variable, key and help need.</summary>
internal static class Settings
{
    // A default that a layer has too is written in that layer's options, and read from there.
    private static readonly S3Options StoreDefaults = new() { Bucket = "" };
    private static readonly VolumeOptions VolumeDefaults = new() { DataDirectory = "" };
    private static readonly NfsServerOptions NfsDefaults = new();

    public static readonly Setting<StoreAddress> Store = new(
        "store",
        new("s3://BUCKET/PREFIX|DIR", (node, folder) => StoreAddress.Parse(Kinds.TextOf(node), folder), at => $"{at}"),
        "Where the volume is kept. By default, a directory beside the data directory.");

    public static readonly Setting<Uri?> Endpoint = new(
        "endpoint",
        Kinds.Scalar<Uri?>("URL", Addresses.ParseEndpoint, url => url!.OriginalString),
        "An S3 server other than AWS. Implies path-style addressing.");

    public static readonly Setting<string?> Region = new(
        "region",
        Kinds.Word("REGION", region => region.ToLowerInvariant())!,
        "The bucket's region. By default, from AWS_REGION or the AWS profile.");

    public static readonly Setting<string?> AccessKeyId = new(
        "access-key-id", Kinds.Word("ID")!, "An S3 access key, in place of the AWS credential chain.")
    { Sources = Sources.File | Sources.Variable, IsSecret = true };

    // No flag, because any user of the machine can read a command line.
    public static readonly Setting<string?> SecretAccessKey = new(
        "secret-access-key", Kinds.Scalar<string?>("KEY", text => text), "The secret of that access key.")
    { Sources = Sources.File | Sources.Variable, IsSecret = true };

    public static readonly Setting<string?> CaBundle = new(
        "ca-bundle", Kinds.Path("FILE")!, "A PEM file of more authorities to trust for the S3 server.");

    public static readonly Setting<TimeSpan> StoreTimeout = new(
        "store-timeout",
        Kinds.Duration("1s", "1h"),
        "How long an S3 request may stall before it is sent again.",
        byDefault: StoreDefaults.Timeout);

    public static readonly Setting<string?> StorageClass = new(
        "storage-class", Kinds.Word("CLASS", ReadableClass)!, "The S3 storage class of new objects.");

    public static readonly Setting<string?> Sse = new(
        "sse",
        Kinds.OneOf(S3Options.EncryptionMethods)!,
        "Name this server-side encryption in each PUT, as some bucket policies demand.");

    public static readonly Setting<string?> SseKmsKey = new(
        "sse-kms-key", Kinds.Word("KEY_ID")!, "Have S3 encrypt new objects with this KMS key.");

    public static readonly Setting<bool> SingleWriter = new(
        "single-writer",
        Kinds.Switch,
        "Accept a store without conditional PUT. A second gateway can then lose data.",
        byDefault: VolumeDefaults.SingleWriter);

    // Only a flag: left in a file, it would make two gateways take the volume from each other at every restart.
    public static readonly Setting<bool> TakeOver = new(
        "take-over", Kinds.Switch, "Take the volume back from a gateway that has written to it since.")
    { Sources = Sources.Flag };

    public static readonly Setting<string> DataDir = new(
        "data-dir",
        Kinds.Path("DIR"),
        "The local directory for metadata and cache. By default, ~/.local/share/nfs-gateway/data.");

    public static readonly Setting<Durability> Durability = new(
        "durability",
        Kinds.Choice<Durability>(),
        "What waits for the bucket: fsync (commit), every change (bucket), or nothing (disk).",
        byDefault: VolumeDefaults.Durability);

    public static readonly Setting<string?> KeyFile = new(
        "key-file", Kinds.Path("FILE")!, "Encrypt a new volume with the key in this file, and open it with it.");

    public static readonly Setting<Compression> Compression = new(
        "compression",
        Kinds.Choice<Compression>(),
        "How new data is compressed, where that pays.",
        byDefault: VolumeDefaults.Compression);

    public static readonly Setting<long> Capacity = new(
        "capacity", Kinds.Size(least: 1 << 20), "The most file data in the volume. By default there is no limit.");

    public static readonly Setting<TimeSpan> History = new(
        "history",
        Kinds.Duration("0s", "3650d"),
        "How far back every moment stays restorable.",
        byDefault: VolumeDefaults.History);

    public static readonly Setting<IReadOnlyList<SnapshotRule>> SnapshotSchedule = new(
        "snapshot-schedule",
        Kinds.List(Kinds.Scalar("'COUNT PERIOD'", Times.ParseSnapshotRule)),
        "Take snapshots and keep the newest, such as '24 hourly, 7 daily'. Also weekly and monthly.");

    public static readonly Setting<bool> SnapshotDirectory = new(
        "snapshot-directory",
        Kinds.Switch,
        "Let clients read snapshots under .snapshots in every directory.",
        byDefault: VolumeDefaults.SnapshotDirectory);

    public static readonly Setting<bool> Standby = new(
        "standby",
        Kinds.Switch,
        "Share the volume with other such gateways: one serves, and the rest wait to take over.",
        byDefault: VolumeDefaults.Standby);

    public static readonly Setting<string?> KubernetesService = new(
        "kubernetes-service",
        Kinds.Word("NAME", Addresses.ParseHost)!,
        "With --standby, a Service without a selector that the serving pod points at itself.");

    public static readonly Setting<string?> CsiSocket = new(
        "csi-socket", Kinds.Path("FILE")!, "Answer Kubernetes' CSI calls on this Unix socket.");

    public static readonly Setting<string> CsiDriver = new(
        "csi-driver",
        Kinds.Word("NAME", DriverName),
        "The CSI driver's name, which is its own for each volume in a cluster.",
        byDefault: "nfs-gateway.csi");

    public static readonly Setting<bool> ReadOnly = new(
        "read-only",
        Kinds.Switch,
        "Only read: follow the gateway that writes, or with --at serve the past.",
        byDefault: false);

    // Only a flag: a time like "15m ago" means something else at every start.
    public static readonly Setting<PastPoint?> At = new(
        "at",
        Kinds.Scalar<PastPoint?>("TIME_OR_SNAPSHOT", Times.ParsePoint),
        "A snapshot's name, a time such as 2030-01-31T14:00Z (local without a zone), or '15m ago'.")
    { Sources = Sources.Flag };

    public static readonly Setting<long> CacheSize = new(
        "cache-size",
        Kinds.Size(least: 16 << 20),
        "The size of the read cache in the data directory.",
        byDefault: VolumeDefaults.CacheSize);

    public static readonly Setting<int> KeepFreePercent = new(
        "keep-free-percent",
        Kinds.Count(0, 90),
        "Shrink the read cache to leave this much of a disk free that others use too.",
        byDefault: 0);

    public static readonly Setting<long> Memory = new(
        "memory",
        Kinds.Size(least: 256 << 20),
        "The memory that the process keeps within. Buffers scale with it.",
        byDefault: VolumeDefaults.Memory);

    public static readonly Setting<IPEndPoint> Listen = new(
        "listen",
        Kinds.Scalar("ADDR:PORT", Addresses.ParseListener),
        "Where to serve NFS. :2049 is every address.",
        byDefault: NfsDefaults.Listen);

    public static readonly Setting<IReadOnlyList<IPNetwork>> Allow = new(
        "allow",
        Kinds.List(Kinds.Scalar("ADDRESS_OR_CIDR", Addresses.ParseNetwork)),
        "Clients to let in besides loopback. Can be repeated.");

    public static readonly Setting<IReadOnlyList<ExportRule>> Exports = new(
        "exports", ExportList.Kind, "Directories, and which clients may use each of them how.")
    { Sources = Sources.File };

    public static readonly Setting<string?> TlsCert = new(
        "tls-cert", Kinds.Path("FILE")!, "Offer TLS on the NFS port with this PEM certificate. It can rotate.");

    public static readonly Setting<string?> TlsKey = new("tls-key", Kinds.Path("FILE")!, "The PEM key of --tls-cert.");

    public static readonly Setting<string?> TlsClientCa = new(
        "tls-client-ca", Kinds.Path("FILE")!, "Require of TLS clients a certificate from one of these authorities.");

    public static readonly Setting<string?> Keytab = new(
        "keytab", Kinds.Path("FILE")!, "Offer Kerberos with the nfs/HOST keys in this file. It can rotate.");

    public static readonly Setting<string?> OwnerDomain = new(
        "owner-domain",
        Kinds.Word("DOMAIN", Addresses.ParseHost)!,
        "The NFSv4 domain in owners' names. Without it any is taken, and clients are told numbers.");

    public static readonly Setting<string?> Advertise = new(
        "advertise",
        Kinds.Word("HOST", Addresses.ParseHost)!,
        "The host to name in the mount commands that are shown.");

    public static readonly Setting<bool> Portmapper = new(
        "portmapper",
        Kinds.Switch,
        "Serve a portmapper on port 111, which NFSv3 locks and showmount need.",
        byDefault: false);

    public static readonly Setting<TimeSpan> Lease = new(
        "lease",
        Kinds.Duration("1s", "1h"),
        "How long a silent NFSv4 client is sure to keep its locks.",
        byDefault: NfsDefaults.Lease);

    public static readonly Setting<bool> Delegations = new(
        "delegations",
        Kinds.Switch,
        "Let an NFSv4 client cache a file that no other client uses.",
        byDefault: NfsDefaults.Delegations);

    public static readonly Setting<bool> UnsafeEarlyClose = new(
        "unsafe-early-close",
        Kinds.Switch,
        "Let an NFSv4 close return before its data is sent. For one client only: a second can lose writes.",
        byDefault: NfsDefaults.UnsafeEarlyClose);

    public static readonly Setting<IReadOnlyList<Referral>> Referral = new(
        "referral",
        Kinds.List(Kinds.Scalar("/PATH=HOST:/REMOTE", Addresses.ParseReferral, Addresses.Show)),
        "Send NFSv4 clients to another server for a directory. Can be repeated.");

    public static readonly Setting<int> MaxConnections = new(
        "max-connections",
        Kinds.Count(1, 1_000_000),
        "The most NFS connections in all.",
        byDefault: NfsDefaults.Limits.Connections);

    public static readonly Setting<int> MaxClientConnections = new(
        "max-client-connections",
        Kinds.Count(1, 1_000_000),
        "The most NFS connections from one address.",
        byDefault: NfsDefaults.Limits.ConnectionsPerClient);

    public static readonly Setting<IPEndPoint> Http = new(
        "http",
        Kinds.Scalar("ADDR:PORT", Addresses.ParseListener),
        "Where to serve the status page, probes and metrics.",
        byDefault: new IPEndPoint(IPAddress.Loopback, 9049));

    public static readonly Setting<bool> HttpFileNames = new(
        "http-file-names",
        Kinds.Switch,
        "Name the busiest files on the status page, which has no login.",
        byDefault: true);

    // These three are the prices of S3 Standard in us-east-1.
    public static readonly Setting<double> StoragePrice = new(
        "storage-price", Kinds.Price, "For the estimate of the bill: what a GiB costs for a month.", byDefault: 0.023);

    public static readonly Setting<double> PutPrice = new(
        "put-price", Kinds.Price, "What 1,000 PUTs or listings cost.", byDefault: 0.005);

    public static readonly Setting<double> GetPrice = new(
        "get-price", Kinds.Price, "What 1,000 GETs cost.", byDefault: 0.0004);

    public static readonly Setting<TimeSpan> FencedLinger = new(
        "fenced-linger",
        Kinds.Duration("0s", "1h"),
        "How long a fenced gateway serves its metrics before it exits.",
        byDefault: TimeSpan.Zero);

    public static readonly Setting<LogFormat> LogFormat = new(
        "log-format",
        Kinds.Choice<LogFormat>(),
        "Lines for people, or one JSON object a line.",
        byDefault: Configuration.LogFormat.Text);

    public static readonly Setting<Verbosity> LogLevel = new(
        "log-level",
        Kinds.Choice<Verbosity>(),
        "The least severe lines to log. Debug adds each call that fails.",
        byDefault: Verbosity.Info);

    /// <summary>What a command needs to reach the store.</summary>
    public static IReadOnlyList<Setting> OfStore { get; } =
        [Store, Endpoint, Region, CaBundle, StoreTimeout, StorageClass, Sse, SseKmsKey];

    public static IReadOnlyList<Setting> All { get; } =
    [
        .. typeof(Settings).GetFields(BindingFlags.Public | BindingFlags.Static)
            .OrderBy(member => member.MetadataToken)
            .Select(member => (Setting)member.GetValue(null)!),
    ];

    private static string DriverName(string text)
    {
        const int Longest = 63;
        var isName = text.Length <= Longest
            && char.IsAsciiLetterOrDigit(text[0])
            && char.IsAsciiLetterOrDigit(text[^1])
            && text.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '-' or '.');
        return isName ? text : throw new FormatException($"Write a host's name of up to {Longest} characters.");
    }

    private static string ReadableClass(string text)
    {
        var name = text.ToUpperInvariant().Replace('-', '_');
        if (S3Options.IsArchiveClass(name))
        {
            throw new FormatException("Choose a class whose objects can be read at once.");
        }

        return name;
    }
}

using System.Text;
using NfsObjectGateway.Configuration;
using YamlDotNet.RepresentationModel;

namespace NfsObjectGateway.Tests.Configuration;

public sealed class ConfigTests : IDisposable
{
    private const string Clean = """
        # Café
        store: s3://bucket/données
        cache-size: 2GiB
        durability: bucket
        allow:
          - 10.0.0.0/8

        """;

    private readonly Scratch scratch = new();

    public static TheoryData<string, bool> Encodings => new MatrixTheoryData<string, bool>(
        ["utf-8", "utf-16", "utf-16BE", "utf-32", "utf-32BE"], [true, false]);

    [Theory]
    [MemberData(nameof(Encodings))]
    public void Any_unicode_encoding_with_windows_line_ends_reads_the_same(string name, bool marked)
    {
        var encoding = Encoding.GetEncoding(name);

        var saved = Load([.. marked ? encoding.GetPreamble() : [], .. encoding.GetBytes(Clean.Replace("\n", "\r\n"))]);

        Assert.Equal(Shown(Load(Clean)), Shown(saved));
        Assert.Equal("données", saved.Get(Settings.Store).Path);
    }

    [Fact]
    public void A_legacy_code_page_passes_in_a_comment_and_is_refused_in_a_value()
    {
        Assert.Equal(2L << 30, Load(Encoding.Latin1.GetBytes(Clean.Replace("données", "a"))).Get(Settings.CacheSize));
        Assert.Matches(
            "line 2: .*UTF-8", Assert.Throws<CommandException>(() => Load(Encoding.Latin1.GetBytes(Clean))).Message);
    }

    [Theory]
    [InlineData("Cache-Size: 10GiB", "cache-size", "10GiB")]
    [InlineData("cacheSize: 10Gi", "cache-size", "10GiB")]
    [InlineData("CACHE_SIZE: 10 gib", "cache-size", "10GiB")]
    [InlineData("cache-size:\u00A010 GB", "cache-size", "10GB")]
    [InlineData("cache-size: 10000000000", "cache-size", "10GB")]
    [InlineData("cache-size: 1.5G", "cache-size", "1500MB")]
    [InlineData("cache-size:", "cache-size", "10GiB")]
    [InlineData("lease: 90s", "lease", "90s")]
    [InlineData("lease: 1M 30S", "lease", "90s")]
    [InlineData("lease: 0.5 hours", "lease", "30m")]
    [InlineData("durability: 'Bucket '", "durability", "bucket")]
    [InlineData("portmapper: Yes", "portmapper", "true")]
    [InlineData("delegations: OFF", "delegations", "false")]
    [InlineData("store: S3://bucket/A/b/", "store", "s3://bucket/A/b")]
    [InlineData("store: s3://bucket/", "store", "s3://bucket")]
    [InlineData("store: /srv/../srv/store/", "store", "/srv/store")]
    [InlineData("endpoint: HTTPS://S3.Example.com:9000/", "endpoint", "https://s3.example.com:9000")]
    [InlineData("region: EU-West-1", "region", "eu-west-1")]
    [InlineData("storage-class: standard_ia", "storage-class", "STANDARD_IA")]
    [InlineData("listen: LocalHost:1", "listen", "127.0.0.1:1")]
    [InlineData("listen: '[::1]:2049'", "listen", "[::1]:2049")]
    [InlineData("allow: 10.0.0.7", "allow", "10.0.0.7/32")]
    [InlineData("allow: 10.1.2.3/16, FD00::/8,", "allow", "10.1.0.0/16 fd00::/8")]
    [InlineData("allow: ['::ffff:10.0.0.7']", "allow", "10.0.0.7/32")]
    [InlineData("referral: /a/b/=[fd00::1]:/c", "referral", "/a/b=[fd00::1]:/c")]
    [InlineData("secret-access-key: hunter2", "secret-access-key", "(hidden)")]
    [InlineData("---\nlease: 5s\n---\n", "lease", "5s")]
    public void Values_are_read_as_people_write_them(string text, string key, string expected) =>
        Assert.Equal(expected, Shown(Load(text))[key]);

    [Theory]
    [InlineData("90s", 90)]
    [InlineData("24h", 86_400)]
    [InlineData("7d", 604_800)]
    [InlineData("7 Days", 604_800)]
    [InlineData("0", 0)]
    public void Durations_have_units(string text, int seconds) =>
        Assert.Equal(TimeSpan.FromSeconds(seconds), Quantities.ParseDuration(text));

    [Theory]
    [InlineData("lease: 5s\n\ncache-sise: 1GiB", "line 3: there is no key 'cache-sise'. Did you mean 'cache-size'?")]
    [InlineData("lease: 5s\nmemory: 1GiB\nallow:\n\t- 10.0.0.1", "line 4: not valid YAML (it is indented with a tab)")]
    [InlineData("lease: 5s\r\n\r\n# note\r\n \tmemory: 1GiB", "line 4: not valid YAML (it is indented with a tab)")]
    [InlineData("bucket: b", "Did you mean 'store'?")]
    [InlineData("cache: 1GiB", "Did you mean 'cache-size'?")]
    [InlineData("data-directory: /a", "Did you mean 'data-dir'?")]
    [InlineData("lease: 5s\nLease: 6s", "line 2: 'Lease' is also set on line 1")]
    [InlineData("lease: 5s\nlease: 6s", "line 2")]
    [InlineData("take-over: true", "Pass --take-over")]
    [InlineData("cache-size: 10", "at least 16MiB, with the unit")]
    [InlineData("cache-size: 1,5GiB", "Write a size such as")]
    [InlineData("cache-size: -1GiB", "Write a size such as")]
    [InlineData("cache-size: 9999999999999PiB", "Write a size such as")]
    [InlineData("lease: 10", "with its unit")]
    [InlineData("lease: 7d", "from 1s to 1h")]
    [InlineData("lease: 999999999999d", "with its unit")]
    [InlineData("durability: 1", "Choose one of: commit, bucket, disk")]
    [InlineData("allow:\n  - 10.0.0.1\n  - 10.1", "line 3: '10.1'")]
    [InlineData("allow: 010.0.0.1", "Write an IP address")]
    [InlineData("allow: 10.0.0.0/33", "Write an IP address")]
    [InlineData("listen: 127.0.0.1:65536", "up to 65535")]
    [InlineData("listen: 2049", "such as 127.0.0.1:2049")]
    [InlineData("listen: [::]:2049", "quote a value")]
    [InlineData("store: s3:/bucket", "Write s3://BUCKET/PREFIX")]
    [InlineData("store: s3://bucket/a//b", "Write s3://BUCKET/PREFIX")]
    [InlineData("store: s3://bucket/../b", "Write s3://BUCKET/PREFIX")]
    [InlineData("store: https://s3.example.com/bucket", "belongs in --endpoint")]
    [InlineData("store: “s3://bucket”", "straight quotes")]
    [InlineData("store:\n  url: s3://bucket", "one value")]
    [InlineData("endpoint: s3.example.com:9000", "such as https://")]
    [InlineData("endpoint: http://127.0.0.1:1", "is for an S3 store")]
    [InlineData("storage-class: glacier", "read at once")]
    [InlineData("store: s3://b\naccess-key-id: a", "Set both")]
    [InlineData("standby: true", "--durability bucket")]
    [InlineData("standby: true\ndurability: bucket\nsingle-writer: true", "conditional PUT")]
    [InlineData("standby: true\ndurability: bucket\nread-only: true", "never takes over")]
    [InlineData("kubernetes-service: files", "Only a gateway with --standby")]
    [InlineData("store: /a/store\ndata-dir: /a", "overlap")]
    [InlineData("", "is empty")]
    [InlineData("\uFEFF\r\n", "is empty")]
    [InlineData("lease: 5s\n---\nmemory: 1GiB", "line 3: a second YAML document")]
    [InlineData("allow: [10.0.0.1\nlease: 5s", "not valid YAML")]
    [InlineData("endpoint: https://me:hunter2@example.com", "no user or password")]
    [InlineData("store: s3://me:hunter2@bucket", "Write s3://BUCKET/PREFIX")]
    [InlineData("secret-access-key:hunter2", "a space after the colon")]
    [InlineData("secret-access-key: *hunter2", "quote a value")]
    [InlineData("secret-access-key: --hunter2", "line 1")]
    public void A_mistake_is_named_without_showing_a_secret(string text, string expected)
    {
        var failure = Assert.Throws<CommandException>(() => Load(text).CheckForServing());

        Assert.Contains(expected, failure.Message);
        Assert.DoesNotContain("hunter2", failure.Message);
        Assert.Equal(ExitStatus.Usage, failure.Status);
    }

    [Fact]
    public void A_relative_path_starts_at_the_file() =>
        Assert.Equal(scratch["data"], Load("data-dir: ./data").Get(Settings.DataDir));

    [Fact]
    public void Variables_of_kubernetes_services_are_ignored_and_a_misspelt_one_is_reported()
    {
        var config = new Config(
            null,
            new Dictionary<string, string>
            {
                ["NFSGW_PORT"] = "tcp://10.0.0.1:2049",
                ["NFSGW_SERVICE_HOST"] = "10.0.0.1",
                ["NFSGW_SERVICE_PORT_HTTP"] = "9049",
                ["NFSGW_HTTP_PORT"] = "tcp://10.0.0.1:9049",
                ["NFSGW_STORE_PORT_2049_TCP_ADDR"] = "10.0.0.1",
                ["NFSGW_MEMORY"] = "",
                ["NFSGW_DURABILTY"] = "disk",
            },
            []);

        Assert.Equal(Shown(Load("# The defaults.")), Shown(config));
        Assert.EndsWith("Did you mean NFSGW_DURABILITY?", Assert.Single(config.Warnings));
    }

    [Fact]
    public void No_setting_can_be_mistaken_for_a_service_variable() =>
        Assert.All(Settings.All, setting => Assert.DoesNotMatch("_(PORT|SERVICE_HOST)(_|$)", setting.Variable));

    [Fact]
    public void Allowing_clients_that_cannot_reach_the_listener_is_reported() =>
        Assert.Contains("--listen :2049", Assert.Single(Load("allow: 10.0.0.0/8").CheckForServing()));

    public void Dispose() => scratch.Dispose();

    private static Dictionary<string, string> Shown(Config config) => Settings.All.ToDictionary(
        setting => setting.Name,
        setting => config.Show(setting) switch
        {
            YamlSequenceNode list => string.Join(' ', list),
            var other => $"{other}",
        });

    private Config Load(string text) => Load(Encoding.UTF8.GetBytes(text));

    private Config Load(byte[] content)
    {
        File.WriteAllBytes(scratch["config.yaml"], content);
        return new(scratch["config.yaml"], new Dictionary<string, string>(), []);
    }
}

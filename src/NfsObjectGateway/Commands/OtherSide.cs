using System.CommandLine;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Commands;

/// <summary>The place outside the volume that a command reads or writes, and the flags for reaching it.</summary>
/// <param name="role">Begins the flags' names: <c>source</c> or <c>destination</c>.</param>
internal sealed class OtherSide(string role, string description)
{
    public const string Stream = "-";

    private readonly Option<string> endpoint = new($"--{role}-endpoint")
    {
        HelpName = "URL",
        Description = $"The S3 server of the {role}, if it is not the store's.",
    };

    private readonly Option<string> region = new($"--{role}-region")
    {
        HelpName = "REGION",
        Description = $"The region of the {role}, if it is not the store's.",
    };

    private readonly Option<string> profile = new($"--{role}-profile")
    {
        HelpName = "NAME",
        Description = $"An AWS profile with the credentials for the {role}, if they are not the store's.",
    };

    public Argument<string> Argument { get; } = new(role.ToUpperInvariant()) { Description = description };

    public IEnumerable<Option> Flags => [endpoint, region, profile];

    public bool IsStream(ParseResult parsed) => parsed.GetRequiredValue(Argument) == Stream;

    /// <summary>Whether it is on another S3 server than the store, where the same names mean something else.</summary>
    public bool IsOnOtherServer(ParseResult parsed, Uri? store) => EndpointIn(parsed) is { } own && own != store;

    /// <param name="store">The volume's own place, which it must not overlap, or null to skip that test.</param>
    public StoreAddress AddressIn(ParseResult parsed, Config config, StoreAddress? store)
    {
        StoreAddress address;
        try
        {
            address = StoreAddress.Parse(parsed.GetRequiredValue(Argument), Environment.CurrentDirectory);
        }
        catch (FormatException wrong)
        {
            throw CommandException.Usage($"{Argument.Name}: {wrong.Message}");
        }

        if (store is not null && address.Overlaps(store))
        {
            throw CommandException.Usage($"{address} overlaps the volume in {store}. Give a {role} beside it.");
        }

        if (address.Overlaps(new(null, config.Get(Settings.DataDir))))
        {
            throw CommandException.Usage($"{address} overlaps the data directory. Give a {role} beside it.");
        }

        return address;
    }

    /// <returns>Null for a local directory.</returns>
    public S3Options? S3OptionsIn(ParseResult parsed, Config config, StoreAddress address)
    {
        if (address.Bucket is null)
        {
            return Flags.FirstOrDefault(flag => parsed.GetResult(flag) is not null) is { } needless
                ? throw CommandException.Usage($"{needless.Name} is for s3://BUCKET/PREFIX, but {address} is local.")
                : null;
        }

        var like = config.S3OptionsFor(address);
        var options = like with
        {
            Endpoint = EndpointIn(parsed) ?? like.Endpoint,
            Region = parsed.GetValue(region) ?? like.Region,
            Profile = parsed.GetValue(profile),
        };

        // A KMS key from the gateway's own settings is of no use in another region.
        var isElsewhere = (options.Endpoint, options.Region) != (like.Endpoint, like.Region);
        return isElsewhere && config.OriginOf(Settings.SseKmsKey) != Settings.SseKmsKey.Flag
            ? options with { KmsKey = null }
            : options;
    }

    /// <summary>A place in S3, with only those settings that were given for it.</summary>
    public PlainSource SourceIn(ParseResult parsed, StoreAddress address) => new(address.Bucket!, address.Path)
    {
        Endpoint = EndpointIn(parsed)?.OriginalString,
        Region = parsed.GetValue(region),
        Profile = parsed.GetValue(profile),
    };

    private Uri? EndpointIn(ParseResult parsed)
    {
        try
        {
            return parsed.GetValue(endpoint) is { } url ? Addresses.ParseEndpoint(url) : null;
        }
        catch (FormatException wrong)
        {
            throw CommandException.Usage($"{endpoint.Name}: {wrong.Message}");
        }
    }
}

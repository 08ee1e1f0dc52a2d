using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4;

/// <summary>An NFSv4 operation and the rules that COMPOUND applies around it.</summary>
internal sealed class Operation(uint number, string name, Func<Compound, ValueTask<NfsStatus>>? run, Rules rules)
{
    private const uint FirstOfMinor1 = 40;
    private const uint FirstOfMinor2 = 59;

    public Operation(uint number, string name, Func<Compound, NfsStatus> run, Rules rules = Rules.None)
        : this(number, name, compound => new ValueTask<NfsStatus>(run(compound)), rules)
    {
    }

    public uint Number { get; } = number;

    public Func<Compound, ValueTask<NfsStatus>>? Run { get; } = run;

    /// <summary>By minor version.</summary>
    public CallKind[] Kinds { get; } = [new("4.0", name), new("4.1", name), new("4.2", name)];

    public static Operation Unsupported(uint number) =>
        new(number, "", default(Func<Compound, ValueTask<NfsStatus>>), Rules.None);

    public static uint FirstMinorVersion(uint number) => number switch
    {
        >= FirstOfMinor2 => 2,
        >= FirstOfMinor1 => 1,
        _ => 0,
    };

    public bool Has(Rules rule) => (rules & rule) != 0;

    public bool IsServedIn(uint minorVersion) =>
        Run is not null && minorVersion >= FirstMinorVersion(Number) && !(minorVersion > 0 && Has(Rules.Minor0Only));
}

[Flags]
internal enum Rules
{
    None = 0,

    /// <summary>It needs a current filehandle, which may be that of an absent file system.</summary>
    AnyFile = 1,

    /// <summary>It needs a current filehandle in a file system that is here.</summary>
    File = 2,

    /// <summary>Running it twice would do harm, and it has no sequence id of its own.</summary>
    Changes = 4,

    Minor0Only = 8,

    /// <summary>It may come without SEQUENCE, if it comes alone.</summary>
    Sessionless = 16,

    /// <summary>It may be used on a waypoint: a directory that is not exported, but leads to one that is.</summary>
    AllowedOnWaypoint = 32,

    /// <summary>It is a change that is as durable as a commit when it is answered.</summary>
    Stable = 64,

    /// <summary>It only sets the scene for other operations, so a trace leaves it out unless it fails.</summary>
    Routine = 128,

    /// <summary>It may be used with a flavor that the export does not take, to find the one that it does.</summary>
    Negotiates = 256,

    /// <summary>It is part of giving up state, which a machine may do with a flavor that the export lacks.</summary>
    CleansUp = 512,
}

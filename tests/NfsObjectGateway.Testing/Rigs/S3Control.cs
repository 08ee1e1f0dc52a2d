namespace NfsObjectGateway.Testing.Rigs;

/// <summary>How the in-memory S3 server can misbehave. A fault lasts until the next is set.</summary>
internal enum S3Fault
{
    None,

    /// <summary>Takes requests and never answers them, even after the fault has ended.</summary>
    Silent,

    /// <summary>Answers 503.</summary>
    Busy,

    /// <summary>Answers 403.</summary>
    Denied,

    /// <summary>Answers a PUT with 409, as S3 does when two conditional writes meet.</summary>
    Conflict,

    /// <summary>Stores each new object and drops the connection. A repeated PUT gets its answer.</summary>
    LostReply,

    IgnoresConditions,
    RejectsConditions,
    IgnoresChecksums,
    RejectsChecksums,
    IgnoresRanges,

    /// <summary>Ends the answer to a GET before the length that it promised.</summary>
    CutsBodies,

    /// <summary>Answers 200 with HTML, as a console on the wrong port does.</summary>
    WebPage,

    /// <summary>Answers 404 with HTML, as a proxy with no route does.</summary>
    MissingPage,
}

/// <summary>What the in-memory S3 server has seen since it started.</summary>
/// <param name="Methods">Requests by HTTP method.</param>
/// <param name="Faulted">Requests that met a fault.</param>
/// <param name="LastPut">The headers of the latest PUT, with names in lower case.</param>
internal sealed record S3Traffic(
    Dictionary<string, long> Methods,
    long Faulted,
    int InFlight,
    long BytesReceived,
    long BytesStored,
    Dictionary<string, string> LastPut)
{
    public long Requests => Methods.Values.Sum();
}

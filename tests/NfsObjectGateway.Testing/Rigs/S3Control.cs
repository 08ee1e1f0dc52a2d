namespace NfsObjectGateway.Testing.Rigs;

internal static class S3Names
{
    /// <summary>The in-memory server's second bucket, which behaves as a directory bucket of S3 Express.</summary>
    public const string DirectoryBucket = "test--use1-az4--x-s3";

    /// <summary>The access key that the server hands out when it is asked as AWS's SSO portal is.</summary>
    public const string SsoAccessKey = "ssoaccesskey";
}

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

    /// <summary>Answers a presigned PUT with 403 from its headers alone, and closes.</summary>
    RefusesPresignedEarly,

    /// <summary>Closes the connection of a presigned PUT with no answer.</summary>
    DropsPresigned,

    /// <summary>Answers every PUT with 403 from its headers alone, and closes.</summary>
    DeniesPutsEarly,

    /// <summary>Answers a PUT whose condition fails with 412 from its headers alone, and closes.</summary>
    ChecksConditionsEarly,

    /// <summary>Answers 503 to every other request that continues a listing.</summary>
    ThrottlesListings,

    /// <summary>Wants Content-MD5 on DeleteObjects, as older MinIO does.</summary>
    DeleteNeedsMd5,

    /// <summary>Answers DeleteObjects with 400.</summary>
    RejectsBatchDeletes,

    /// <summary>Wants Content-MD5 or a CRC on a PUT, as a bucket with a default retention does.</summary>
    ObjectLock,

    /// <summary>Wants Content-MD5 on a PUT, and takes no CRC in its place.</summary>
    PutNeedsMd5,

    /// <summary>Denies a PUT that does not ask for AES256, as a bucket policy can.</summary>
    WantsAes256,

    /// <summary>Has every object in a folder named <c>archive</c> in the class GLACIER.</summary>
    Archives,
}

/// <summary>How long the in-memory S3 server takes over a request.</summary>
/// <param name="MebibytesPerSecond">The rate of each request's body, or zero for no limit.</param>
/// <param name="LateOneIn">One request in so many takes a second longer. Zero means none.</param>
internal sealed record StoreDistance(int LatencyMs, int MebibytesPerSecond = 0, int LateOneIn = 0);

/// <summary>What the in-memory S3 server has seen since it started.</summary>
/// <param name="Methods">Requests by HTTP method.</param>
/// <param name="Faulted">Requests that met a fault.</param>
/// <param name="Repeats">Requests that came while an equal one was unanswered.</param>
/// <param name="LastPut">The headers of the latest PUT, with names in lower case.</param>
internal sealed record S3Traffic(
    Dictionary<string, long> Methods,
    long Faulted,
    long Repeats,
    int InFlight,
    long BytesReceived,
    long BytesSent,
    long BytesStored,
    Dictionary<string, string> LastPut)
{
    public long Requests => Methods.Values.Sum();
}

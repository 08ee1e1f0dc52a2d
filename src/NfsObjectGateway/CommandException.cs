using NfsObjectGateway.Storage;

namespace NfsObjectGateway;

/// <summary>A command cannot go on. The message is one line with the cause and the fix.</summary>
internal sealed class CommandException(string message, ExitStatus status = ExitStatus.Failed) : Exception(message)
{
    public ExitStatus Status { get; } = status;

    public static CommandException Usage(string message) => new(message, ExitStatus.Usage);

    /// <summary>Gives a failure as the user is told it, or null for a defect, which needs its stack trace.</summary>
    public static CommandException? From(Exception failure) => failure switch
    {
        CommandException known => known,
        FencedException => new(failure.Message, ExitStatus.Fenced),
        VolumeException or StoreException or IOException or UnauthorizedAccessException => new(failure.Message),
        _ => null,
    };
}

internal enum ExitStatus
{
    Done = 0,
    Failed = 1,

    /// <summary>A flag, a variable or the configuration file is wrong.</summary>
    Usage = 2,

    /// <summary>Another gateway has the volume, and starting again will not change that.</summary>
    Fenced = 3,
}

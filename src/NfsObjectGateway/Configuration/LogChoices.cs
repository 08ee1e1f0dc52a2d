using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Configuration;

internal enum LogFormat
{
    Text,
    Json,
}

internal enum Verbosity
{
    Info = LogLevel.Information,
    Warning = LogLevel.Warning,
    Error = LogLevel.Error,
}

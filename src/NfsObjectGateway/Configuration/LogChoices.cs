using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Configuration;

internal enum LogFormat
{
    Text,
    Json,
}

internal enum Verbosity
{
    Debug = LogLevel.Debug,
    Info = LogLevel.Information,
    Warning = LogLevel.Warning,
    Error = LogLevel.Error,
}

using System.Globalization;
using System.Net;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Logging.Console;
using NfsObjectGateway.Configuration;

namespace NfsObjectGateway.Monitoring;

/// <summary>The log, on standard error, and the lines that the program itself writes to it.</summary>
internal static partial class Logs
{
    private const string TimeFormat = "yyyy-MM-dd'T'HH:mm:ss.fff'Z'";

    public static ILoggerFactory Open(Config config) => LoggerFactory.Create(logging =>
    {
        logging.SetMinimumLevel((LogLevel)config.Get(Settings.LogLevel));
        if (config.Get(Settings.LogFormat) == LogFormat.Json)
        {
            logging.AddJsonConsole(json => (json.TimestampFormat, json.UseUtcTimestamp) = (TimeFormat, true));
        }
        else
        {
            logging.AddConsoleFormatter<ReadableLines, ConsoleFormatterOptions>()
                .AddConsole(console => console.FormatterName = nameof(ReadableLines));
        }

        logging.AddConsole(console =>
        {
            console.LogToStandardErrorThreshold = LogLevel.Trace;

            // A log that nobody reads must not stop the file system.
            console.QueueFullMode = ConsoleLoggerQueueFullMode.DropWrite;
        });
    });

    /// <summary>Escapes control characters, so that a client's words cannot forge a line or drive a terminal.</summary>
    public static string OneLine(string text)
    {
        if (!text.Any(IsUnsafe))
        {
            return text;
        }

        return string.Concat(text.Select(c => IsUnsafe(c) ? Escaped(c) : $"{c}"));
    }

    [LoggerMessage(LogLevel.Information, "Serving {Store} on {Address}. Status: {StatusPage}")]
    public static partial void Serving(this ILogger logger, string store, IPEndPoint address, string statusPage);

    [LoggerMessage(LogLevel.Information, "Mount it with: {Command}")]
    public static partial void MountWith(this ILogger logger, string command);

    [LoggerMessage(LogLevel.Information, "{Progress}")]
    public static partial void Progressing(this ILogger logger, string progress);

    [LoggerMessage(LogLevel.Information, "Stopped. The store holds everything")]
    public static partial void Stopped(this ILogger logger);

    [LoggerMessage(LogLevel.Warning, "{Warning}")]
    public static partial void Warn(this ILogger logger, string warning);

    [LoggerMessage(LogLevel.Error, "{Reason}")]
    public static partial void Fail(this ILogger logger, string reason);

    [LoggerMessage(LogLevel.Error, "A command on the control socket failed")]
    public static partial void CommandBroke(this ILogger logger, Exception failure);

    [LoggerMessage(LogLevel.Debug, "{Detail}")]
    public static partial void Detail(this ILogger logger, string detail);

    // Besides the controls, Unicode's own line ends and the marks that turn the direction of what follows.
    private static bool IsUnsafe(char c) =>
        char.IsControl(c) || c is (>= '\u2028' and <= '\u202e') or (>= '\u2066' and <= '\u2069');

    private static string Escaped(char c) => char.IsControl(c) ? $"\\x{(int)c:x2}" : $"\\u{(int)c:x4}";

    private sealed class ReadableLines() : ConsoleFormatter(nameof(ReadableLines))
    {
        public override void Write<TState>(
            in LogEntry<TState> logEntry, IExternalScopeProvider? scopeProvider, TextWriter textWriter)
        {
            var time = DateTime.UtcNow.ToString(TimeFormat, CultureInfo.InvariantCulture);
            var level = Kinds.NameOf((Verbosity)Math.Min((int)logEntry.LogLevel, (int)LogLevel.Error));
            textWriter.WriteLine($"{time} {level,-7} {OneLine(logEntry.Formatter(logEntry.State, null))}");
            foreach (var line in logEntry.Exception?.ToString().Split('\n') ?? [])
            {
                textWriter.WriteLine($"    {OneLine(line)}");
            }
        }
    }
}

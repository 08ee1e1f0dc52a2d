using System.Net;
using Microsoft.Extensions.Logging;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>Keeps clients from filling the log. In one minute nothing is said twice, and only so much at all.</summary>
/// <param name="topic">What the lines are about, for the one that says that the rest are left out.</param>
internal sealed partial class LineLimit(NfsServerOptions options, string topic)
{
    public const int LinesPerClient = 10;
    public const int Lines = 100;

    private static readonly TimeSpan Period = TimeSpan.FromMinutes(1);

    private readonly Lock gate = new();
    private readonly Dictionary<IPAddress, HashSet<object>> said = [];
    private readonly ILogger logger = options.Logger;
    private long since = options.Time.GetTimestamp();
    private int count;

    /// <param name="subject">Is equal for lines that say the same.</param>
    public bool Admits(IPAddress client, object subject)
    {
        lock (gate)
        {
            if (options.Time.GetElapsedTime(since) >= Period)
            {
                (since, count) = (options.Time.GetTimestamp(), 0);
                said.Clear();
            }

            if (count > Lines)
            {
                return false;
            }

            said.TryAdd(client, []);
            var subjects = said[client];
            if (subjects.Count > LinesPerClient || !subjects.Add(subject))
            {
                return false;
            }

            count++;
            if (count <= Lines && subjects.Count <= LinesPerClient)
            {
                return true;
            }

            LogLeftOut(topic, count > Lines ? "any client" : $"{client}");
            return false;
        }
    }

    [LoggerMessage(LogLevel.Warning, "Further {Topic} of {Client} are left out of the log for up to a minute")]
    private partial void LogLeftOut(string topic, string client);
}

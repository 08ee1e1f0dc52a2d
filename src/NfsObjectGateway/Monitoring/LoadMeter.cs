using System.Net;

namespace NfsObjectGateway.Monitoring;

/// <summary>Knows who has made the load in the last seconds, and the totals of each export and quota.</summary>
internal sealed class LoadMeter(TimeProvider time)
{
    private const int SecondsKept = 5;
    private const int UsersInSecond = 4096;

    /// <summary>A file that is busy is among the first that a second sees, even beside a <c>find</c>.</summary>
    private const int FilesInSecond = 2048;

    private const int MostTotals = 32 << 10;

    // The lock guards all below it.
    private readonly Lock gate = new();
    private readonly LoadTable<string> exports = new(MostTotals);
    private readonly LoadTable<InodeId> quotas = new(MostTotals);
    private readonly Queue<Second> past = new();
    private Second current = new(time.GetTimestamp());

    /// <param name="quota">The default for none.</param>
    public void Add(in LoadSample call, InodeId quota)
    {
        var load = Load.Of(call);
        lock (gate)
        {
            current.Users.Add(new(call.Client, call.Export), load);
            if (call.File != default)
            {
                current.Files.Add(call.File, load);
            }

            if (call.Export is not null)
            {
                exports.Add(call.Export, load);
            }

            if (quota != default)
            {
                quotas.Add(quota, load);
            }
        }
    }

    /// <summary>To be called once a second.</summary>
    public void Advance()
    {
        lock (gate)
        {
            past.Enqueue(current);
            current = past.Count < SecondsKept ? new(0) : past.Dequeue();
            current.Begin(time.GetTimestamp());
        }
    }

    public RecentLoad Recent()
    {
        List<KeyValuePair<LoadSource, Load>> users;
        List<KeyValuePair<FileId, Load>> files;
        TimeSpan span;
        lock (gate)
        {
            Second[] seconds = [.. past, current];
            users = [.. seconds.SelectMany(second => second.Users.All)];
            files = [.. seconds.SelectMany(second => second.Files.All)];
            span = time.GetElapsedTime(seconds[0].Start);
        }

        return new(span, Sum(users), Sum(files));
    }

    /// <summary>Gives the totals of the exports and quotas that there are, and forgets those of all others.</summary>
    public (Dictionary<string, Load> Exports, Dictionary<InodeId, Load> Quotas) Totals(
        HashSet<string> exported, HashSet<InodeId> limited)
    {
        lock (gate)
        {
            exports.Keep(exported);
            quotas.Keep(limited);
            return (exports.All.ToDictionary(), quotas.All.ToDictionary());
        }
    }

    private static Dictionary<TKey, Load> Sum<TKey>(List<KeyValuePair<TKey, Load>> parts)
        where TKey : notnull =>
        parts.AggregateBy(part => part.Key, default(Load), (sum, part) => sum + part.Value).ToDictionary();

    private sealed class Second(long start)
    {
        public long Start { get; private set; } = start;

        public LoadTable<LoadSource> Users { get; } = new(UsersInSecond);

        public LoadTable<FileId> Files { get; } = new(FilesInSecond);

        public void Begin(long now)
        {
            Start = now;
            Users.Clear();
            Files.Clear();
        }
    }
}

/// <param name="Export">Null for calls that reached none.</param>
internal readonly record struct LoadSource(IPAddress Client, string? Export);

internal sealed record RecentLoad(TimeSpan Span, Dictionary<LoadSource, Load> Users, Dictionary<FileId, Load> Files);

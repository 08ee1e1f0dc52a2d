using System.Threading.Channels;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Monitoring;

/// <summary>The calls that one trace has yet to show. Their files are named here, off the calls' threads.</summary>
internal sealed class TraceFeed(TraceFilter filter)
{
    private const int MostWaiting = 8192;

    /// <summary>Calls are named in batches, so that a trace takes the volume's lock seldom.</summary>
    private static readonly TimeSpan BatchTime = TimeSpan.FromMilliseconds(50);

    private readonly Channel<TracedCall> waiting = Channel.CreateBounded<TracedCall>(MostWaiting);

    // A file that is gone is still shown by the path that it had.
    private readonly RecentCache<FileId, string> lastPaths = new(MostWaiting);
    private long leftOut;

    public TraceFilter Filter => filter;

    public void Offer(TracedCall call)
    {
        if (!waiting.Writer.TryWrite(call))
        {
            Interlocked.Increment(ref leftOut);
        }
    }

    public async Task<List<TraceLine>> NextAsync(Func<IFileSystem?> files, CancellationToken cancellation)
    {
        await Task.Delay(BatchTime, cancellation);
        await waiting.Reader.WaitToReadAsync(cancellation);
        var calls = new List<TracedCall>();
        while (calls.Count < MostWaiting && waiting.Reader.TryRead(out var call))
        {
            calls.Add(call);
        }

        var named = calls.SelectMany(call => new[] { call.Subject?.File, call.Destination?.File }).OfType<FileId>();
        var paths = FindPaths(files(), [.. named]);
        var lines = calls.ConvertAll(call => TraceLine.Of(call, paths));
        lines[^1] = lines[^1] with { LeftOut = Interlocked.Exchange(ref leftOut, 0) };
        return lines;
    }

    private Dictionary<FileId, string> FindPaths(IFileSystem? files, HashSet<FileId> wanted)
    {
        var paths = files?.PathsOf(wanted) ?? [];
        foreach (var file in wanted)
        {
            if (paths.TryGetValue(file, out var path) || lastPaths.TryGet(file, out path))
            {
                lastPaths.Set(file, paths[file] = path);
            }
        }

        return paths;
    }
}

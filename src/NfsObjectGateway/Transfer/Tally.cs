using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>Counts what an import or an export does, and names what it cannot do. It is thread-safe.</summary>
/// <param name="showProgress">Is called often.</param>
internal sealed class Tally(Action<Func<string>> showProgress, Action<string> showProblem)
{
    private readonly Lock gate = new();
    private long done;
    private long unchanged;
    private long removed;
    private long bytes;

    public long Problems { get; private set; }

    public string Summary =>
        $"{Entries(done)}{(bytes > 0 ? $" with {Quantities.RoughSize(bytes)} of data" : "")}, and skipped "
        + $"{unchanged:N0} as unchanged{(removed > 0 ? $". Removed {removed:N0}, as gone from the source" : "")}";

    public static string Entries(long count) => count == 1 ? "1 entry" : $"{count:N0} entries";

    public void Done(bool isNew = true) => Count(ref isNew ? ref done : ref unchanged, 1);

    public void Unchanged() => Done(isNew: false);

    public void Moved(long count) => Count(ref bytes, count);

    /// <summary>Counts or names what an import did at a path in the volume.</summary>
    public void Count(TreePath path, ImportOutcome outcome)
    {
        switch (outcome)
        {
            case ImportOutcome.Taken or ImportOutcome.Unchanged:
                Done(isNew: outcome == ImportOutcome.Taken);
                break;
            case ImportOutcome.Removed:
                Count(ref removed, 1);
                break;
            case ImportOutcome.Withdrawn:
                // The source has named its problem.
                break;
            default:
                Problem($"/{path}", Explain(outcome));
                break;
        }
    }

    /// <param name="problem">Completes a sentence that begins with the path.</param>
    public void Problem(object path, string problem)
    {
        lock (gate)
        {
            Problems++;
            showProblem(Logs.OneLine($"{path}: {problem.TrimEnd('.')}."));
        }
    }

    private static string Explain(ImportOutcome outcome) => outcome switch
    {
        ImportOutcome.Conflict => "is left as a client made it. --overwrite replaces it",
        ImportOutcome.Differs => "has other data than last time, with the same size and time. --overwrite takes it",
        ImportOutcome.NoDirectory => "is left out, as a name on its path is not a directory",
        ImportOutcome.IsDirectory => "is left out, as a directory has that name",
        ImportOutcome.IsFile => "is left out, as a file has that name",
        ImportOutcome.NoFirstName => "is left out, as the file's first name is not imported or a client has changed it",
        ImportOutcome.Orphaned => "has lost its object. A client has edited or moved it, so it stays, and gives EIO",
        _ => "has a link, a size or extended attributes that a volume cannot hold",
    };

    private void Count(ref long counter, long amount)
    {
        lock (gate)
        {
            counter += amount;
            showProgress(() => Summary);
        }
    }
}

namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>What has to be left for a promise to hold.</summary>
internal enum Keeps
{
    Disk,
    BucketOnly,
}

/// <summary>What one client has done in one run of a gateway, and what it was promised.</summary>
internal sealed class Promises(Tree start)
{
    private readonly List<Promise> promises = [];

    /// <summary>The calls that took effect, and last perhaps one that has not been answered.</summary>
    public List<Operation> Operations { get; private init; } = [];

    public int Answered { get; set; }

    /// <summary>Promises the changes of the first operations, and the data that they wrote to some files.</summary>
    public void Add(int operations, Keeps keeps, Func<Node, bool>? files = null) =>
        promises.Add(new Promise(operations, keeps, files));

    public Promises Copy() => With(Operations);

    /// <summary>The same promises about a longer story.</summary>
    public Promises With(List<Operation> operations)
    {
        var copy = new Promises(start) { Operations = [.. operations], Answered = Answered };
        copy.promises.AddRange(promises);
        return copy;
    }

    /// <summary>
    /// A recovered tree must be the model after some number of operations, and not fewer than promised.
    /// </summary>
    /// <returns>Why it is not, or null.</returns>
    public string? Refute(Tree found, Keeps left)
    {
        var binding = promises.Where(promise => left == Keeps.Disk || promise.Keeps == Keeps.BucketOnly)
            .ToLookup(promise => promise.Operations);
        var floor = binding.Select(group => group.Key).DefaultIfEmpty().Max();
        var (tree, reasons) = (start.Copy(), new List<string>());
        for (var done = 0; ; done++)
        {
            foreach (var node in tree.Paths.Values.Where(node => binding[done].Any(p => p.Files?.Invoke(node) == true)))
            {
                node.Settle();
            }

            var next = Operations.ElementAtOrDefault(done);
            if (done >= floor && next is not Write)
            {
                if (tree.Refute(found) is not { } reason)
                {
                    return null;
                }

                reasons.Add($"after {done} of {Operations.Count} operations {reason}");
            }

            if (next is null)
            {
                return string.Join("; ", reasons.Take(4));
            }

            next.Apply(tree);
        }
    }

    private sealed record Promise(int Operations, Keeps Keeps, Func<Node, bool>? Files);
}

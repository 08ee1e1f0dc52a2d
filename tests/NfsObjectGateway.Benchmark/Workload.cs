namespace NfsObjectGateway.Benchmark;

/// <param name="Name">Its name on the command line.</param>
/// <param name="Peer">What the gateway is set beside, if anything.</param>
internal sealed record Workload(
    string Name, string Title, string Unit, string? Peer, Func<Bench, Task<Trial>> RunAsync)
{
    /// <summary>Whether its figure is a time, of which less is better, and not a rate.</summary>
    public bool IsTime => Unit is " ms" or " s";
}

/// <summary>What a run took of the gateway.</summary>
/// <param name="Cores">Processor time, per second.</param>
/// <param name="LockShare">The part of the run for which the volume's lock was held, if the build tells.</param>
internal readonly record struct Cost(double Cores, double? LockShare);

/// <summary>A further figure of a trial.</summary>
/// <param name="Format">A format string for the value.</param>
internal sealed record Detail(string Format, double Value);

/// <summary>One round of one workload.</summary>
internal sealed record Trial(double Gateway, Cost Cost, double? Peer = null)
{
    public IReadOnlyList<Detail> Details { get; init; } = [];

    public override string ToString() => $"gateway {Gateway:0.#} on {Cost.Cores:0.00} cores, peer {Peer:0.#}";
}

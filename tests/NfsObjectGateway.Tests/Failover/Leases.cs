namespace NfsObjectGateway.Tests.Failover;

/// <summary>Tests that run alone, as a gateway that other tests starve for 3 s rightly loses its lease.</summary>
[CollectionDefinition(DisableParallelization = true)]
public sealed class Leases;

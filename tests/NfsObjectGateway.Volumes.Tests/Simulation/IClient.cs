namespace NfsObjectGateway.Volumes.Tests.Simulation;

/// <summary>Work in one directory of the volume, with the model of what it was promised.</summary>
internal interface IClient
{
    Promises Promises { get; }

    /// <summary>How many commits have succeeded.</summary>
    int Commits { get; }

    /// <summary>Makes calls until its gateway ends.</summary>
    Task RunAsync();
}

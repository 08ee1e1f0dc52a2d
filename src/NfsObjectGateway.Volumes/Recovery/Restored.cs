using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Recovery;

/// <summary>Metadata that was rebuilt from the bucket, in a scratch file that goes when this is disposed.</summary>
internal sealed class Restored(ScratchDatabase scratch, MetadataStore metadata) : IDisposable
{
    public ScratchDatabase Scratch => scratch;

    public MetadataStore Metadata => metadata;

    /// <summary>What kept the replay from reaching the end of the log, if anything did.</summary>
    public DamageException? Break { get; set; }

    /// <summary>Why its checkpoint is not to be used while another will do, if so.</summary>
    public string? Flaw { get; init; }

    public Timestamp LastChangeTime => new(metadata.Tables.Counters[Counter.LastChangeTime]);

    public void Dispose()
    {
        metadata.Dispose();
        scratch.Dispose();
    }
}

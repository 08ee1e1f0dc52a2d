using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs;

/// <summary>What all protocol versions share.</summary>
internal sealed record Backend(IFileSystem Files, ExportTable Exports, NfsServerOptions Options)
{
    public DuplicateRequestCache Duplicates { get; } = new();
}

using System.Buffers;
using Microsoft.AspNetCore.Connections;

namespace NfsObjectGateway.MemoryS3;

/// <summary>Kestrel's own 4 KiB blocks cost a system call each, which takes CPU from the gateway under test.</summary>
internal sealed class LargeBlocks : MemoryPool<byte>, IMemoryPoolFactory<byte>
{
    public override int MaxBufferSize => 256 * 1024;

    public MemoryPool<byte> Create(MemoryPoolOptions? options = null) => this;

    public override IMemoryOwner<byte> Rent(int minBufferSize = -1) => Shared.Rent(MaxBufferSize);

    protected override void Dispose(bool disposing)
    {
    }
}

using System.Text;
using System.Threading.Channels;
using Microsoft.Extensions.Logging;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Csi;

/// <summary>Removes deleted claims in the background. They wait under names that no claim can have.</summary>
internal sealed class ClaimTrash(Volume volume, ILogger logger)
{
    private const string Prefix = ".deleted-";
    private static readonly TimeSpan PauseAfterFailure = TimeSpan.FromMinutes(1);

    private readonly Channel<TreePath> waiting = Channel.CreateUnbounded<TreePath>();

    /// <summary>The claim is gone, also from the bucket's point of view, on return.</summary>
    public async Task DiscardAsync(TreePath claim, CancellationToken cancellation)
    {
        var doomed = ClaimIds.Directory.TryChild(Encoding.ASCII.GetBytes($"{Prefix}{Guid.NewGuid():n}"))!.Value;
        await volume.Trees.MoveAsync(claim, doomed, cancellation);
        waiting.Writer.TryWrite(doomed);
    }

    /// <summary>Takes up what an earlier run left: deleted claims, and those that it did not finish making.</summary>
    public async Task ResumeAsync(CancellationToken cancellation)
    {
        foreach (var name in Names().ToList())
        {
            var (text, path) = (Encoding.Latin1.GetString(name), ClaimIds.Directory.TryChild(name)!.Value);
            if (text.StartsWith(Prefix, StringComparison.Ordinal))
            {
                waiting.Writer.TryWrite(path);
            }
            else if (text.StartsWith(TreeBuilder.WorkshopPrefix, StringComparison.Ordinal))
            {
                await DiscardAsync(path, cancellation);
            }
        }
    }

    public async Task RunAsync(CancellationToken stopping)
    {
        await foreach (var path in waiting.Reader.ReadAllAsync(stopping))
        {
            try
            {
                await volume.Trees.RemoveAsync(path, stopping);
            }
            catch (VolumeException failure)
            {
                logger.Warn($"The deleted claim /{path} cannot be removed yet. {failure.Message}");
                await Task.Delay(PauseAfterFailure, stopping);
                waiting.Writer.TryWrite(path);
            }
        }
    }

    private IEnumerable<byte[]> Names()
    {
        if (volume.Trees.Find(ClaimIds.Directory) is not { } directory)
        {
            return [];
        }

        void Warn(FileStatus status) =>
            logger.Warn($"The claims cannot be listed ({status}), so deleted ones wait for the next start");
        return volume.Files.ListAll(directory.File, Warn).Select(entry => entry.Name);
    }
}

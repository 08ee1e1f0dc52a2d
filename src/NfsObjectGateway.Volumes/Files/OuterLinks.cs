using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Finds files that have names both inside and outside a directory, a page of names at a time.</summary>
/// <remarks>Such a file would count on one side only, so no quota may part its names.</remarks>
internal sealed class OuterLinks(Tuning tuning, Lifetime lifetime, VolumeLock gate, FileView view)
{
    private static readonly TimeSpan Rest = TimeSpan.FromMilliseconds(1);

    /// <returns>A name of one of them, or null.</returns>
    public async Task<byte[]?> FindAsync(InodeId top, CancellationToken cancellation)
    {
        var (waiting, met) = (new Stack<(InodeId Directory, long AfterCookie)>([(top, 0)]), new InodeSet());
        var incomplete = new Dictionary<InodeId, (byte[] Name, uint Names)>();
        void Note(byte[] name, Inode file)
        {
            if (file.IsDirectory && met.Add(file.Id))
            {
                waiting.Push((file.Id, 0));
            }
            else if (file is { IsDirectory: false, Links: > 1 })
            {
                var names = incomplete.Remove(file.Id, out var earlier) ? earlier.Names + 1 : 1;
                if (names < file.Links)
                {
                    incomplete[file.Id] = (name, names);
                }
            }
        }

        for (var sinceRest = 0; waiting.TryPop(out var next);)
        {
            var page = gate.Run(() => view.Tables.Entries.List(next.Directory, next.AfterCookie, tuning.ExtentsInStep)
                .ConvertAll(row => (row.Name, row.Entry.Cookie, File: view.Find(row.Entry.Inode, keep: false))));
            if (page.Count == tuning.ExtentsInStep)
            {
                waiting.Push((next.Directory, page[^1].Cookie));
            }

            page.FindAll(row => row.File is not null).ForEach(row => Note(row.Name, row.File!));
            sinceRest += page.Count + 1;
            if (sinceRest >= tuning.ExtentsInStep)
            {
                sinceRest = 0;
                await lifetime.DelayAsync(Rest);
                cancellation.ThrowIfCancellationRequested();
            }
        }

        return incomplete.Values.FirstOrDefault().Name;
    }
}

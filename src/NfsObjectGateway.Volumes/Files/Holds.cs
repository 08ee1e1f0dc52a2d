namespace NfsObjectGateway.Volumes.Files;

/// <summary>Keeps files alive that are open when their last name goes. Use it under the volume's lock.</summary>
internal sealed class Holds(FileView view, Transactions transactions)
{
    private readonly Dictionary<InodeId, int> counts = [];
    private bool isReclaiming = true;

    public bool Keeps(Inode file) => file.Type == FileType.Regular && (isReclaiming || counts.ContainsKey(file.Id));

    public void Add(Inode file) => counts[file.Id] = counts.GetValueOrDefault(file.Id) + 1;

    public void Remove(InodeId inode)
    {
        if (counts.Remove(inode, out var count) && count > 1)
        {
            counts[inode] = count - 1;
        }

        DeleteIfUnused(inode);
    }

    public void EndReclaim()
    {
        isReclaiming = false;
        view.Tables.Inodes.Unlinked().ForEach(DeleteIfUnused);
    }

    private void DeleteIfUnused(InodeId inode)
    {
        if (view.Find(inode) is { Links: 0 } file
            && !Keeps(file)
            && transactions.Begin(Caller.Root) is { Refusal: FileStatus.Ok } transaction)
        {
            transaction.Delete(inode);
            transaction.Commit();
        }
    }
}

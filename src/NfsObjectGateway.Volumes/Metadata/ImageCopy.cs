namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Copies the metadata, as it was at one commit, into a compact file, while the writer goes on.</summary>
internal sealed class ImageCopy : IDisposable
{
    private readonly Database copy;

    public ImageCopy(string source, string target)
    {
        copy = new Database(target);
        try
        {
            copy.Execute("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF");
            Schema.Create(copy);
            copy.Attach(source, "image");
        }
        catch
        {
            copy.Dispose();
            throw;
        }
    }

    /// <summary>Fixes the source's last commit as the state to copy.</summary>
    public void Freeze() => copy.Execute("BEGIN; SELECT count(*) FROM image.counters");

    public void Copy()
    {
        Schema.CopyFromImage(copy, Schema.Tree.Concat(Schema.Bookkeeping));
        copy.Execute("COMMIT");

        // In the bucket, damage would get a good checksum and outlast the log that could repair it.
        if (new InlineTable(copy).Damaged() is [var damaged, ..])
        {
            throw InlineTable.Wrong(damaged);
        }
    }

    public void Dispose() => copy.Dispose();
}

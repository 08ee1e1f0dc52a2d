namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Copies the metadata, as it was at one commit, into a compact file, while the writer goes on.</summary>
internal sealed class ImageCopy : IDisposable
{
    private readonly Database image;

    public ImageCopy(string source, string target)
    {
        image = new Database(target);
        try
        {
            image.Execute("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF");
            Schema.Create(image);
            image.Attach(source, "source");
        }
        catch
        {
            image.Dispose();
            throw;
        }
    }

    /// <summary>Fixes the source's last commit as the state to copy.</summary>
    public void Freeze() => image.Execute("BEGIN; SELECT count(*) FROM source.counters");

    public void Copy()
    {
        foreach (var table in Schema.Tree.Concat(Schema.Bookkeeping))
        {
            image.Execute($"INSERT INTO main.{table} SELECT * FROM source.{table}");
        }

        image.Execute("COMMIT");
    }

    public void Dispose() => image.Dispose();
}

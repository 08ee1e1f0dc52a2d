namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>Copies the metadata, as it was at one commit, into a compact file, while the writer goes on.</summary>
/// <remarks>The source may be of any format, and the copy is of the present one. That is the whole migration.</remarks>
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

    /// <summary>Copies a database that nothing is writing.</summary>
    /// <inheritdoc cref="Copy"/>
    public static List<string> Make(string source, string target, bool withLocal = false)
    {
        using var image = new ImageCopy(source, target);
        image.Freeze();
        return image.Copy(withLocal);
    }

    /// <summary>Fixes the source's last commit as the state to copy.</summary>
    public void Freeze() => copy.Execute("BEGIN; SELECT count(*) FROM image.counters");

    /// <param name="withLocal">Whether to take the outbox and the local state along. No checkpoint does.</param>
    /// <returns>The copy's flaws.</returns>
    public List<string> Copy(bool withLocal = false)
    {
        Schema.CopyFromImage(copy, [.. Schema.Tree, .. Schema.Bookkeeping, .. withLocal ? Schema.Local : []]);
        copy.Execute("COMMIT");

        // In the bucket, damage would get a good checksum and outlast the log that could repair it.
        if (new InlineTable(copy).Damaged() is [var damaged, ..])
        {
            throw InlineTable.Wrong(damaged);
        }

        return ImageFlaws.Find(copy);
    }

    public void Dispose() => copy.Dispose();
}

namespace NfsObjectGateway.Volumes.Files;

internal enum ImportOutcome
{
    /// <summary>The entry is to be taken in, or was.</summary>
    Taken,

    /// <summary>An earlier import took in this very version.</summary>
    Unchanged,

    /// <summary>A client's file has the name, or a client has changed what an import left.</summary>
    Conflict,
    NoDirectory,
    IsDirectory,
    NoFirstName,
    Impossible,

    /// <summary>The source could not give all of its data.</summary>
    Withdrawn,

    /// <summary>The source has a directory where it also has a file, or had one.</summary>
    IsFile,

    /// <summary>The object is gone, and now so is its file.</summary>
    Removed,

    /// <summary>The object is gone, but a client has edited or moved its file, which stays.</summary>
    Orphaned,

    /// <summary>It was taken for unchanged and its data was let go by, but that data turned out to differ.</summary>
    Differs,
}

/// <summary>What an import finds at an entry's path, and what it may do there.</summary>
/// <param name="Existing">What has the name now.</param>
/// <param name="First">For a further name of a file, that file.</param>
internal readonly record struct ImportPlan(ImportOutcome Outcome, Inode? Existing = null, Inode? First = null);

/// <summary>Decides whether an entry goes in. Paths are from the root, and no symbolic link is followed.</summary>
/// <param name="overwrites">Whether the source wins over what clients have done.</param>
internal sealed class ImportRules(FileView view, bool overwrites)
{
    public ImportPlan Judge(TreeEntry entry)
    {
        if (!IsPossible(entry))
        {
            return new(ImportOutcome.Impossible);
        }

        var (existing, namesLeft) = Walk(entry.Path);
        if (namesLeft > 0)
        {
            return existing.IsDirectory ? JudgeLink(entry, null) : new(ImportOutcome.NoDirectory);
        }

        if (existing.IsDirectory)
        {
            var isDirectory = entry.Type == FileType.Directory;
            return new(isDirectory ? JudgeDirectory(entry, existing) : ImportOutcome.IsDirectory, existing);
        }

        return entry.LinkedTo is null ? new(JudgeFile(entry, existing), existing) : JudgeLink(entry, existing);
    }

    /// <returns>The last file that the path leads to, and how many of its names are left beyond that.</returns>
    public (Inode Reached, int NamesLeft) Walk(TreePath path)
    {
        var (reached, names) = (view.Find(InodeId.Root)!, path.Names.ToList());
        for (var step = 0; step < names.Count; step++)
        {
            if (!reached.IsDirectory || !view.TryFindChild(reached, names[step], out _, out var child))
            {
                return (reached, names.Count - step);
            }

            reached = child;
        }

        return (reached, 0);
    }

    /// <summary>Whether a file is as and where an import left it.</summary>
    public bool IsUntouched(Inode file, TreePath path) =>
        ImportMark.Of(view.Tables, file) is { } mark && mark.Fits(file) && mark.WasPutAt(view.Tables, file, path);

    private static bool IsPossible(TreeEntry entry)
    {
        var isLink = entry.Type == FileType.SymbolicLink && entry.LinkedTo is null;
        var hasTarget = entry.Target is { Length: > 0 and <= FileLimits.SymbolicLinkLength }
            && !entry.Target.Contains((byte)0);
        var takesAttributes = entry.Type is FileType.Regular or FileType.Directory;
        return Enum.IsDefined(entry.Type)
            && (entry.Type == FileType.Regular ? entry.Size >= 0 : entry.Size == 0)
            && (!isLink || (hasTarget && entry.Acls is null))
            && (entry.Type == FileType.Directory || entry.Acls?.Default is null)
            && (entry.Type != FileType.Directory || entry.LinkedTo is null)
            && (takesAttributes ? ExtendedAttributes.Fit(entry.Attributes) : entry.Attributes.Count == 0);
    }

    private ImportOutcome JudgeDirectory(TreeEntry entry, Inode existing)
    {
        if (ImportMark.Of(view.Tables, existing) is not { } mark)
        {
            // A directory that was there before keeps its attributes, unless nothing is in it.
            var isAdopted = overwrites || view.Tables.Entries.IsEmpty(existing.Id);
            return isAdopted ? ImportOutcome.Taken : ImportOutcome.Unchanged;
        }

        var isOutdated = mark.Version != entry.Version();
        var isTaken = mark.Fits(existing) ? isOutdated : overwrites;
        return isTaken ? ImportOutcome.Taken : ImportOutcome.Unchanged;
    }

    private ImportOutcome JudgeFile(TreeEntry entry, Inode existing)
    {
        var isUntouched = IsUntouched(existing, entry.Path);
        if (ImportMark.Of(view.Tables, existing)?.IsOf(entry) == true && (isUntouched || !overwrites))
        {
            return ImportOutcome.Unchanged;
        }

        if (!overwrites && !isUntouched)
        {
            return ImportOutcome.Conflict;
        }

        // A key and a folder of one name would otherwise take each other's place at every run.
        return overwrites || entry.Type != FileType.Directory ? ImportOutcome.Taken : ImportOutcome.IsFile;
    }

    private ImportPlan JudgeLink(TreeEntry entry, Inode? existing)
    {
        if (entry.LinkedTo is not { } path)
        {
            return new(ImportOutcome.Taken);
        }

        var (first, namesLeft) = Walk(path);
        if (namesLeft == 0 && first.Id == existing?.Id)
        {
            return new(ImportOutcome.Unchanged, existing);
        }

        if (namesLeft > 0 || first.IsDirectory || first.Links >= FileLimits.Links || !IsUntouched(first, path))
        {
            return new(ImportOutcome.NoFirstName);
        }

        var mayReplace = existing is null || overwrites || IsUntouched(existing, entry.Path);
        return new(mayReplace ? ImportOutcome.Taken : ImportOutcome.Conflict, existing, first);
    }
}

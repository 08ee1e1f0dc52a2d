using NfsObjectGateway.Volumes.Data;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Finds the next data or the next hole in a file.</summary>
internal static class Seeking
{
    public static Result<long> FindData(FileView view, Caller caller, Inode file, ulong from)
    {
        var status = Check(view, caller, file, from);
        if (status != FileStatus.Ok)
        {
            return new(status, file);
        }

        var start = (long)from;
        var stored = view.Tables.Map.Overlapping(file.Id, start, file.Size, most: 1);
        var found = stored.Count == 0 ? file.Size : Math.Max(start, stored[0].Offset);
        var dirty = view.Dirty(file.Id)?.Covered(start, found);
        return new(status, file, dirty is [var first, ..] ? first.Start : found);
    }

    /// <summary>Takes one step of a search for a hole.</summary>
    /// <remarks>
    /// The hole that the last step finds is one at that moment. What earlier steps passed may have become one since,
    /// and lseek(2) allows any hole to be reported as data.
    /// </remarks>
    public static Result<HoleSearch> FindHole(FileView view, Caller caller, Inode file, HoleSearch search)
    {
        var status = Check(view, caller, file, search.From);
        if (status != FileStatus.Ok)
        {
            return new(status, file);
        }

        var at = Math.Clamp(search.Reached, (long)search.From, file.Size);
        var dirty = view.Dirty(file.Id);
        if (dirty is null && file.Used == file.Size && !view.Tables.Splices.Has(file.Id))
        {
            return new(status, file, search with { Reached = file.Size, IsDone = true });
        }

        var extents = view.Tables.Map.Overlapping(file.Id, at, file.Size, search.ExtentsInStep);
        var isLastStep = extents.Count < search.ExtentsInStep;
        var known = isLastStep ? file.Size : Math.Min(extents[^1].End, file.Size);
        var data = extents.ConvertAll(extent => (Start: extent.Offset, extent.End));
        at = Math.Min(EndOfRun(data, dirty, at, known), file.Size);
        return new(status, file, search with { Reached = at, IsDone = at < known || at == file.Size });
    }

    private static long EndOfRun(List<(long Start, long End)> data, DirtyFile? dirty, long at, long limit)
    {
        if (dirty is not null)
        {
            data.AddRange(dirty.Covered(at, limit));
            data.Sort();
        }

        foreach (var (start, end) in data)
        {
            if (start > at)
            {
                break;
            }

            at = Math.Max(at, end);
        }

        return at;
    }

    private static FileStatus Check(FileView view, in Caller caller, Inode file, ulong from)
    {
        var status = view.CheckRead(caller, file);
        return status == FileStatus.Ok && from >= (ulong)file.Size ? FileStatus.BeyondEnd : status;
    }
}

/// <summary>How far a search for a hole has come.</summary>
/// <param name="Reached">There is data up to here. When the search is done, this is the hole.</param>
internal readonly record struct HoleSearch(ulong From, int ExtentsInStep, long Reached = 0, bool IsDone = false);

using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that work on where a file's data is, and move none of it.</summary>
internal static class Ranges
{
    public static Result<long> Seek(FileView view, Caller caller, Inode file, (ulong Offset, bool Hole) from)
    {
        var status = Attributes.CheckRead(caller, file);
        if (status != FileStatus.Ok || from.Offset >= (ulong)file.Size)
        {
            return new(status == FileStatus.Ok ? FileStatus.BeyondEnd : status, file);
        }

        var at = (long)from.Offset;
        foreach (var (start, end) in DataRanges(view, file, at))
        {
            if (!from.Hole || start > at)
            {
                return new(status, file, from.Hole ? at : start);
            }

            at = Math.Max(at, end);
        }

        return new(status, file, from.Hole ? at : file.Size);
    }

    public static ChangeResult Allocate(Transaction transaction, Space space, FilePosition at, ulong length)
    {
        var status = OpenRange(transaction, at, length, out var file);
        var end = (long)(at.Offset + length);
        if (status == FileStatus.Ok && !space.Fits(file!, (long)at.Offset, end, (long)length))
        {
            status = FileStatus.NoSpace;
        }

        if (status != FileStatus.Ok || !transaction.RequireClean(file!) || end <= file!.Size)
        {
            return new(status, Wcc.Unchanged(file));
        }

        return transaction.Commit(file, transaction.Moment.Written(transaction.Caller, file, end));
    }

    public static ChangeResult Punch(Transaction transaction, FilePosition at, ulong length)
    {
        var status = OpenRange(transaction, at, length, out var file);
        if (status != FileStatus.Ok || !transaction.RequireClean(file!))
        {
            return new(status, Wcc.Unchanged(file));
        }

        transaction.Add(new DeleteExtents(file!.Id, (long)at.Offset, (long)(at.Offset + length)));
        return transaction.Commit(file, transaction.Moment.Written(transaction.Caller, file, file.Size));
    }

    public static Result<long> Clone(Transaction transaction, Space space, CloneRequest request, int mostExtents)
    {
        var (from, to, length) = request;
        var status = transaction.Open(to.File, out var target);
        var source = transaction.View.Find(from.File);
        status = status != FileStatus.Ok ? status
            : source is null ? FileStatus.Stale
            : Attributes.CheckRead(transaction.Caller, source);
        if (status != FileStatus.Ok)
        {
            return new(status, target);
        }

        var size = (ulong)source!.Size;
        length = length == 0 && from.Offset <= size ? size - from.Offset : length;
        status = from.Offset > size || length > size - from.Offset
            ? FileStatus.Invalid
            : Attributes.CheckWrite(transaction.Caller, target!, to.Offset, length);
        var (start, shift, count) = ((long)from.Offset, (long)to.Offset - (long)from.Offset, (long)length);
        if (status == FileStatus.Ok && source.Id == target!.Id && Math.Abs(shift) < count)
        {
            status = FileStatus.Invalid;
        }

        if (status != FileStatus.Ok
            || count == 0
            || !transaction.RequireClean(source)
            || !transaction.RequireClean(target!))
        {
            return new(status, target);
        }

        var extents = transaction.View.Tables.Extents.Within(source.Id, start, start + count)
            .Take(mostExtents + 1)
            .ToList();
        if (extents.Count > mostExtents)
        {
            // After this status cp copies in another way. After "no space" it would give up.
            if (!request.MayStopShort)
            {
                return new(FileStatus.Invalid, target);
            }

            count = extents[^1].Offset - start;
            extents.RemoveAt(mostExtents);
        }

        var end = (long)to.Offset + count;
        if (!space.Fits(target!, (long)to.Offset, end, extents.Sum(extent => (long)extent.Length)))
        {
            return new(FileStatus.NoSpace, target);
        }

        transaction.Add(new DeleteExtents(target!.Id, (long)to.Offset, end));
        extents.ForEach(
            extent => transaction.Add(new PutExtent(target.Id, extent with { Offset = extent.Offset + shift })));
        var after = transaction.Moment.Written(transaction.Caller, target, Math.Max(target.Size, end));
        return new(status, transaction.Commit(target, after).File.After, count);
    }

    private static FileStatus OpenRange(Transaction transaction, FilePosition at, ulong length, out Inode? file)
    {
        var status = transaction.Open(at.File, out file);
        status = status == FileStatus.Ok ? Attributes.CheckWrite(transaction.Caller, file!, at.Offset, length) : status;
        return status == FileStatus.Ok && length == 0 ? FileStatus.Invalid : status;
    }

    /// <summary>Gives the ranges that hold data, by their starts. They may overlap.</summary>
    private static IEnumerable<(long Start, long End)> DataRanges(FileView view, Inode file, long from)
    {
        var dirty = new Queue<(long Start, long End)>(view.Dirty(file.Id)?.Covered(from, file.Size) ?? []);
        foreach (var extent in view.Tables.Extents.Within(file.Id, from, file.Size))
        {
            while (dirty.TryPeek(out var range) && range.Start < extent.Offset)
            {
                yield return dirty.Dequeue();
            }

            yield return (extent.Offset, extent.End);
        }

        foreach (var range in dirty)
        {
            yield return range;
        }
    }
}

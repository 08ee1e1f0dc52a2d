using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>The calls that change where a file's data is, and move none of it.</summary>
internal sealed class Ranges(Space space, Splicer splicer)
{
    public ChangeResult Allocate(Transaction transaction, Tally tally, FilePosition at, ulong length)
    {
        var status = OpenRange(transaction, at, length, out var file);
        if (status != FileStatus.Ok || !transaction.RequireClean(file!))
        {
            return new(status, Wcc.Unchanged(file));
        }

        var (start, end) = ((long)at.Offset, (long)(at.Offset + length));
        if (space.FreeFor(file!) is var free && end - start > free)
        {
            if (!tally.TryCount(transaction, file!.Id, start, end, out var present))
            {
                return default;
            }

            if (end - start - present > free)
            {
                return new(space.ShortageOf(end - start - present), Wcc.Unchanged(file));
            }
        }

        var after = transaction.Moment.Written(transaction.Caller, file!, Math.Max(file!.Size, end));
        return after.Size == file.Size && after.Mode == file.Mode
            ? new(status, Wcc.Unchanged(file))
            : transaction.Commit(file, after);
    }

    public ChangeResult Punch(Transaction transaction, FilePosition at, ulong length)
    {
        var status = OpenRange(transaction, at, length, out var file);
        if (status != FileStatus.Ok)
        {
            return new(status, Wcc.Unchanged(file));
        }

        var hole = new Splice(file!.Id, (long)at.Offset, (long)(at.Offset + length));
        if (!transaction.RequireClean(file) || !splicer.TryAdd(transaction, hole))
        {
            return default;
        }

        return transaction.Commit(file, transaction.Moment.Written(transaction.Caller, file, file.Size));
    }

    public Result<long> Clone(Transaction transaction, Tally tally, CloneRequest request)
    {
        var status = transaction.Open(request.Destination.File, out var target);
        if (status != FileStatus.Ok)
        {
            return new(status, target);
        }

        if (transaction.View.Find(request.Source.File) is not { } source)
        {
            return new(FileStatus.Stale, target);
        }

        status = CheckClone(transaction, source, target!, request, out var copy);
        if (status != FileStatus.Ok || copy.Start == copy.End)
        {
            return new(status, target);
        }

        var free = space.FreeFor(target!);
        if (!transaction.RequireClean(source)
            || !transaction.RequireClean(target!)
            || !TryFindGrowth(transaction, tally, source, copy, free, out var growth))
        {
            return default;
        }

        if (growth > free)
        {
            return new(space.ShortageOf(growth), target);
        }

        if (!splicer.TryAdd(transaction, copy))
        {
            return default;
        }

        var after = transaction.Moment.Written(transaction.Caller, target!, Math.Max(target!.Size, copy.End));
        var result = transaction.Commit(target, after);
        space.SetAsideForClone(target.Id, growth);
        return new(status, result.File.After, copy.End - copy.Start);
    }

    private static FileStatus OpenRange(Transaction transaction, FilePosition at, ulong length, out Inode? file)
    {
        var status = transaction.Open(at.File, out file);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        status = Attributes.CheckWrite(transaction.Caller, file!, at.Offset, length);
        return status == FileStatus.Ok && length == 0 ? FileStatus.Invalid : status;
    }

    private static FileStatus CheckClone(
        Transaction transaction, Inode source, Inode target, CloneRequest request, out Splice copy)
    {
        copy = default;
        var status = transaction.View.CheckRead(transaction.Caller, source);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        var (from, to, size) = (request.Source.Offset, request.Destination.Offset, (ulong)source.Size);
        if (from > size || request.Length > size - from)
        {
            return FileStatus.Invalid;
        }

        var length = request.Length == 0 ? size - from : request.Length;
        status = Attributes.CheckWrite(transaction.Caller, target, to, length);
        if (status != FileStatus.Ok)
        {
            return status;
        }

        copy = new Splice(target.Id, (long)to, (long)(to + length), source.Id, Shift: (long)to - (long)from);
        var overlapsItself = source.Id == target.Id && Math.Abs(copy.Shift) < (long)length;
        return overlapsItself ? FileStatus.Invalid : FileStatus.Ok;
    }

    /// <summary>Finds the most that a clone adds to the volume. It counts only if a guess does not fit.</summary>
    private static bool TryFindGrowth(
        Transaction transaction, Tally tally, Inode source, Splice copy, long free, out long growth)
    {
        growth = Math.Min(copy.End - copy.Start, source.Used);
        if (growth <= free)
        {
            return true;
        }

        if (!tally.TryCount(transaction, source.Id, copy.SourceStart, copy.SourceEnd, out var added)
            || !tally.TryCount(transaction, copy.Inode, copy.Start, copy.End, out var replaced))
        {
            return false;
        }

        growth = Math.Max(0, added - replaced);
        return true;
    }
}

using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>WRITE and COMMIT.</summary>
internal sealed class Writing(
    Tuning tuning,
    Clock clock,
    VolumeLock gate,
    FileView view,
    WriteBackCache cache,
    Flusher flusher,
    Splicer splicer,
    Journal journal,
    Space space)
{
    private static readonly ChangeResult Stopped = new(FileStatus.Busy);

    /// <summary>Tells how long each commit or stable write that succeeded had to wait.</summary>
    public event Action<TimeSpan>? Committed;

    public async ValueTask<ChangeResult> WriteAsync(
        Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable, CancellationToken cancellation)
    {
        // A write without a buffer changes nothing, but is still checked and answered with the file's attributes.
        var takesBuffer = data.Length is > 0 and <= FileLimits.Transfer && !journal.IsReadOnly;
        while (true)
        {
            var buffer = takesBuffer ? await ReserveAsync(at.File.Inode, data.Length, cancellation) : null;
            if (buffer is not null)
            {
                data.Span.CopyTo(buffer.Array);
            }

            if (TryWrite(new Request(caller, at, data.Length, buffer)) is not { } result)
            {
                takesBuffer = await splicer.WaitWhileLendingAsync(at.File.Inode, cancellation);
                continue;
            }

            return stable && result.Status == FileStatus.Ok
                ? result with { Status = await MakeStableAsync(at.File.Inode, cancellation) }
                : result;
        }
    }

    public async ValueTask<FileStatus> MakeStableAsync(InodeId inode, CancellationToken cancellation)
    {
        var started = clock.Time.GetTimestamp();
        var (hasBegun, flush) = gate.Answer(
            (flusher, inode), static state => (true, state.flusher.FlushFile(state.inode)), default, needsLease: false);
        if (!hasBegun || !await flusher.WaitAsync(flush, tuning.StorePatience, cancellation))
        {
            return FileStatus.Busy;
        }

        var left = TimeSpan.FromTicks(Math.Max((tuning.StorePatience - clock.Time.GetElapsedTime(started)).Ticks, 0));
        if (!await journal.Stable.WaitForAllAsync(left, cancellation) || gate.IsStopped)
        {
            return FileStatus.Busy;
        }

        Committed?.Invoke(clock.Time.GetElapsedTime(started));
        return FileStatus.Ok;
    }

    private ValueTask<WriteBuffer?> ReserveAsync(InodeId inode, int length, CancellationToken cancellation)
    {
        using var held = gate.Enter();
        if (cache.TryReserve(inode, length) is { } buffer)
        {
            return new(buffer);
        }

        var wait = cache.ReserveAsync(inode, length, cancellation);
        flusher.Wake();
        return wait;
    }

    /// <returns>Null if the file may not change just now.</returns>
    private ChangeResult? TryWrite(in Request request)
    {
        using var held = gate.Enter();
        try
        {
            return gate.Answer((Owner: this, request), static state => state.Owner.Write(state.request), Stopped);
        }
        finally
        {
            request.Buffer?.Release();
            cache.OfferRoom();
        }
    }

    private ChangeResult? Write(in Request request)
    {
        var (caller, at, length, buffer) = request;
        if (view.Find(at.File) is not { } file)
        {
            return new(FileStatus.Stale);
        }

        var status = Check(request, file);
        if (status != FileStatus.Ok || buffer is null)
        {
            return new(status, Wcc.Unchanged(file));
        }

        if (cache.IsPaused(file.Id) || view.Tables.Splices.Lends(file.Id))
        {
            return null;
        }

        // The exact use of space is known once the data is published.
        var size = Math.Max(file.Size, (long)at.Offset + length);
        var after = clock.Now.Written(caller, file, size) with { Used = Math.Min(size, file.Used + length) };
        flusher.AfterWrite(cache.Write(after, new Segment((long)at.Offset, length, buffer, 0)));
        return new(status, new Wcc(file, after));
    }

    private FileStatus Check(in Request request, Inode file)
    {
        if (journal.IsReadOnly)
        {
            return FileStatus.ReadOnly;
        }

        if (file.IsDamaged)
        {
            return view.CheckSound(file);
        }

        var status = Attributes.CheckWrite(request.Caller, file, request.At.Offset, (ulong)request.Length);
        if (status != FileStatus.Ok || request.Length == 0)
        {
            return status;
        }

        if (request.Length > FileLimits.Transfer)
        {
            return FileStatus.Invalid;
        }

        if (!space.Fits(file, (long)request.At.Offset, request.Length))
        {
            return space.Shortage;
        }

        if (!space.Room.TryTake(file, (long)request.At.Offset, request.Length))
        {
            return space.Room.Shortage;
        }

        return request.Buffer is null ? FileStatus.Busy : FileStatus.Ok;
    }

    private readonly record struct Request(Caller Caller, FilePosition At, int Length, WriteBuffer? Buffer);
}

using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>WRITE and COMMIT.</summary>
internal sealed class Writing(
    VolumeOptions options,
    VolumeEnvironment environment,
    Lifetime lifetime,
    VolumeLock gate,
    EpochCounter ids,
    FileView view,
    WriteBackCache cache,
    Flusher flusher,
    Journal journal,
    Space space)
{
    private static readonly ChangeResult Stopped = new(FileStatus.Busy);

    /// <summary>Tells how long each commit or stable write that succeeded had to wait.</summary>
    public event Action<TimeSpan>? Committed;

    public async ValueTask<ChangeResult> WriteAsync(
        Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable, CancellationToken cancellation)
    {
        ChangeResult? result;
        do
        {
            var needsBuffer = data.Length is > 0 and <= FileLimits.Transfer && !journal.IsReadOnly;
            var buffer = needsBuffer ? await ReserveAsync(at.File.Inode, data.Length, cancellation) : null;
            if (buffer is not null)
            {
                data.Span.CopyTo(buffer.Array);
            }

            result = TryWrite(caller, at, data.Length, buffer);
        }
        while (result is null);

        return stable && result is { Status: FileStatus.Ok } written
            ? written with { Status = await MakeStableAsync(at.File.Inode, cancellation) }
            : result.Value;
    }

    public async ValueTask<FileStatus> MakeStableAsync(InodeId inode, CancellationToken cancellation)
    {
        var (started, patience) = (environment.Time.GetTimestamp(), options.Tuning.StorePatience);
        Flush? flush;
        using (gate.Enter())
        {
            try
            {
                flush = lifetime.IsStopped ? null : flusher.FlushFile(inode);
            }
            catch (MetadataException failure)
            {
                lifetime.Fail(failure);
                return FileStatus.Busy;
            }
        }

        var isFlushed = await flusher.WaitAsync(flush, patience, cancellation);
        var left = TimeSpan.FromTicks(Math.Max((patience - environment.Time.GetElapsedTime(started)).Ticks, 0));
        if (!isFlushed || !await journal.Stable.WaitForAllAsync(left, cancellation) || lifetime.IsStopped)
        {
            return FileStatus.Busy;
        }

        Committed?.Invoke(environment.Time.GetElapsedTime(started));
        return FileStatus.Ok;
    }

    private ValueTask<WriteBuffer?> ReserveAsync(InodeId inode, int length, CancellationToken cancellation)
    {
        using (gate.Enter())
        {
            if (cache.TryReserve(inode, length) is { } buffer)
            {
                return new(buffer);
            }

            var wait = cache.ReserveAsync(inode, length, cancellation);
            flusher.Wake();
            return wait;
        }
    }

    /// <returns>Null if the write has to wait for room again.</returns>
    private ChangeResult? TryWrite(in Caller caller, FilePosition at, int length, WriteBuffer? buffer)
    {
        using (gate.Enter())
        {
            try
            {
                return !gate.IsServing ? Stopped
                    : buffer is not null && cache.IsPaused(at.File.Inode) ? null
                    : Write(caller, at, length, buffer);
            }
            catch (MetadataException failure)
            {
                lifetime.Fail(failure);
                return Stopped;
            }
            finally
            {
                buffer?.Release();
                cache.OfferRoom();
            }
        }
    }

    private ChangeResult Write(in Caller caller, FilePosition at, int length, WriteBuffer? buffer)
    {
        var file = view.Find(at.File);
        var (offset, end) = ((long)at.Offset, (long)at.Offset + length);
        var status = file is null ? FileStatus.Stale
            : journal.IsReadOnly ? FileStatus.ReadOnly
            : Attributes.CheckWrite(caller, file, at.Offset, (ulong)length) is not FileStatus.Ok and var refusal
                ? refusal
            : length > FileLimits.Transfer ? FileStatus.Invalid
            : length == 0 ? FileStatus.Ok
            : !space.Fits(file, offset, end, length) ? FileStatus.NoSpace
            : buffer is null ? FileStatus.Busy
            : FileStatus.Ok;
        if (status != FileStatus.Ok || buffer is null)
        {
            return new(status, Wcc.Unchanged(file));
        }

        // The exact use of space is known once the data is published.
        var size = Math.Max(file!.Size, end);
        var after = new Moment(environment.Now, ids.Epoch).Written(caller, file, size) with
        {
            Used = Math.Min(size, file.Used + length),
        };
        flusher.AfterWrite(cache.Write(after, new Segment(offset, length, buffer, 0)));
        return new(status, new Wcc(file, after));
    }
}

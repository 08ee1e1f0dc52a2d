using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>READ_PLUS, SEEK, ALLOCATE and DEALLOCATE (RFC 7862).</summary>
internal static class SparseOperations
{
    private const uint Data = 0;
    private const uint Hole = 1;

    /// <summary>Answers with one segment: a hole if all of the range is one, and otherwise its bytes.</summary>
    public static async ValueTask<NfsStatus> ReadPlusAsync(Compound compound)
    {
        var stateId = compound.ReadStateId();
        var at = new FilePosition(compound.File, compound.Arguments.ReadUInt64());
        var wanted = compound.Arguments.ReadUInt32();
        using var permit = await compound.PermitAsync(compound.File, stateId, Share.Read);
        if (permit.IsRefused || TryWriteHole(compound, permit.Caller, at, wanted))
        {
            return permit.Status;
        }

        var result = await DataOperations.ReadIntoReplyAsync(compound, permit.Caller, at, wanted, headerLength: 20);
        if (result.Status == FileStatus.Ok)
        {
            compound.Reply.WriteBool(result.AtEnd);
            compound.Reply.WriteUInt32(result.Count > 0 ? 1u : 0u);
            if (result.Count > 0)
            {
                compound.Reply.WriteUInt32(Data);
                compound.Reply.WriteUInt64(at.Offset);
                compound.Reply.AdoptOpaque(result.Count);
            }
        }

        return result.Status.ToNfs();
    }

    public static async ValueTask<NfsStatus> SeekAsync(Compound compound)
    {
        var stateId = compound.ReadStateId();
        var from = new FilePosition(compound.File, compound.Arguments.ReadUInt64());
        var what = compound.Arguments.ReadUInt32();
        using var permit = await compound.PermitAsync(compound.File, stateId, Share.Read);
        if (permit.IsRefused)
        {
            return permit.Status;
        }

        if (what > Hole)
        {
            return NfsStatus.UnionNotSupp;
        }

        var found = what == Hole
            ? await compound.Files.SeekHoleAsync(permit.Caller, from, compound.Cancellation)
            : compound.Files.SeekData(permit.Caller, from);
        if (found.Status == FileStatus.Ok)
        {
            // Linux takes a search for data that ends at the end of the file as ENXIO, as lseek(2) has it.
            compound.Reply.WriteBool(found.Value >= found.File!.Size);
            compound.Reply.WriteUInt64((ulong)found.Value);
        }

        return found.Status.ToNfs();
    }

    public static ValueTask<NfsStatus> AllocateAsync(Compound compound) =>
        ChangeRangeAsync(compound, compound.Files.AllocateAsync);

    public static ValueTask<NfsStatus> DeallocateAsync(Compound compound) =>
        ChangeRangeAsync(compound, compound.Files.PunchAsync);

    private static bool TryWriteHole(Compound compound, Caller caller, FilePosition at, uint wanted)
    {
        if (wanted == 0 || compound.GetAttributes(at.File, out var file) != NfsStatus.Ok || file.Used >= file.Size
            || compound.Files.SeekData(caller, at) is not { Status: FileStatus.Ok } data)
        {
            return false;
        }

        var end = Math.Min(at.Offset + wanted, (ulong)data.File!.Size);
        if ((ulong)data.Value < end)
        {
            return false;
        }

        compound.Reply.WriteBool(end == (ulong)data.File.Size);
        compound.Reply.WriteUInt32(1);
        compound.Reply.WriteUInt32(Hole);
        compound.Reply.WriteUInt64(at.Offset);
        compound.Reply.WriteUInt64(end - at.Offset);
        return true;
    }

    private static async ValueTask<NfsStatus> ChangeRangeAsync(
        Compound compound, Func<Caller, FilePosition, ulong, CancellationToken, ValueTask<ChangeResult>> change)
    {
        var stateId = compound.ReadStateId();
        var at = new FilePosition(compound.File, compound.Arguments.ReadUInt64());
        var length = compound.Arguments.ReadUInt64();
        using var permit = await compound.PermitAsync(compound.File, stateId, Share.Write);
        if (permit.IsRefused)
        {
            return permit.Status;
        }

        var result = await change(permit.Caller, at, length, compound.Cancellation);
        return result.Status.ToNfs();
    }
}

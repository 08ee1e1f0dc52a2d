using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>READ, WRITE, COMMIT and READLINK.</summary>
internal static class DataOperations
{
    public const uint FileSync = 2;

    private const uint Unstable = 0;

    /// <summary>More than the results of READ or READ_PLUS take besides the data.</summary>
    private const int ReadOverhead = 32;

    public static async ValueTask<NfsStatus> ReadAsync(Compound compound)
    {
        var stateId = compound.ReadStateId();
        var at = new FilePosition(compound.File, compound.Arguments.ReadUInt64());
        var wanted = compound.Arguments.ReadUInt32();
        using var permit = await compound.PermitAsync(compound.File, stateId, Share.Read);
        if (permit.IsRefused)
        {
            return permit.Status;
        }

        var result = await ReadIntoReplyAsync(compound, permit.Caller, at, wanted, headerLength: 4);
        if (result.Status == FileStatus.Ok)
        {
            compound.Reply.WriteBool(result.AtEnd);
            compound.Reply.AdoptOpaque(result.Count);
        }

        return result.Status.ToNfs();
    }

    /// <summary>Reads as much as the reply has room for, to where it belongs after a header.</summary>
    public static async ValueTask<ReadResult> ReadIntoReplyAsync(
        Compound compound, Caller caller, FilePosition at, ulong wanted, int headerLength)
    {
        var count = (int)Math.Min(wanted, (ulong)Math.Clamp(compound.Room - ReadOverhead, 1, FileLimits.Transfer));
        if (!compound.Reply.TryMakeRoom(count + ReadOverhead))
        {
            return new(FileStatus.Busy);
        }

        var room = compound.Reply.Lend(headerLength, count);
        var result = await compound.Backend.StoreWaits.ReadAsync(compound.Requester, caller, at, room);
        compound.Notes.BytesRead = result.Count;
        return result;
    }

    public static async ValueTask<NfsStatus> WriteAsync(Compound compound)
    {
        var stateId = compound.ReadStateId();
        var at = new FilePosition(compound.File, compound.Arguments.ReadUInt64());
        var stable = compound.Arguments.ReadChoice(3) != Unstable;
        var data = compound.Arguments.ReadOpaque();
        using var permit = await compound.PermitAsync(compound.File, stateId, Share.Write);
        if (permit.IsRefused)
        {
            return permit.Status;
        }

        data = data[..Math.Min(data.Length, FileLimits.Transfer)];
        var result = await compound.Backend.StoreWaits.WriteAsync(compound.Requester, permit.Caller, at, data, stable);
        if (result.Status == FileStatus.Ok)
        {
            compound.Notes.BytesWritten = data.Length;
            compound.Reply.WriteUInt32((uint)data.Length);
            compound.Reply.WriteUInt32(stable ? FileSync : Unstable);
            compound.Reply.WriteUInt64(compound.Files.WriteVerifier);
        }

        return result.Status.ToNfs();
    }

    public static async ValueTask<NfsStatus> CommitAsync(Compound compound)
    {
        var (offset, count) = (compound.Arguments.ReadUInt64(), compound.Arguments.ReadUInt32());
        var status = count > ulong.MaxValue - offset ? NfsStatus.Inval : compound.RequireRegular(compound.File);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        var result = await compound.Backend.StoreWaits.CommitAsync(compound.Requester, compound.File);
        if (result.Status == FileStatus.Ok)
        {
            compound.Reply.WriteUInt64(compound.Files.WriteVerifier);
        }

        return result.Status.ToNfs();
    }

    public static NfsStatus ReadLink(Compound compound)
    {
        var status = compound.GetAttributes(compound.File, out var file);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        if (file.Type != FileType.SymbolicLink)
        {
            return compound.UsesSessions ? NfsStatus.WrongType : NfsStatus.Inval;
        }

        return compound.Give(file.Target);
    }
}

using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>CLONE and COPY (RFC 7862). Both share extents, so a COPY is always done before its reply.</summary>
internal static class CopyOperations
{
    public static async ValueTask<NfsStatus> CloneAsync(Compound compound) =>
        (await ShareAsync(compound, Request.Read(compound))).Status;

    public static async ValueTask<NfsStatus> CopyAsync(Compound compound)
    {
        var request = Request.Read(compound);

        // Whether the copy must be consecutive and synchronous: it is both.
        compound.Arguments.SkipWords(2);
        if (compound.Arguments.ReadLength() > 0)
        {
            return NfsStatus.NotSupp;
        }

        var (status, count) = await ShareAsync(compound, request);
        if (status == NfsStatus.Ok)
        {
            var reply = compound.Reply;
            reply.WriteUInt32(0);
            reply.WriteUInt64((ulong)count);
            reply.WriteUInt32(DataOperations.FileSync);
            reply.WriteUInt64(compound.Files.WriteVerifier);
            reply.WriteBool(true);
            reply.WriteBool(true);
        }

        return status;
    }

    private static async ValueTask<(NfsStatus Status, long Count)> ShareAsync(Compound compound, Request request)
    {
        var refusal = compound.RequireSaved(out var source);
        if (refusal != NfsStatus.Ok)
        {
            return (refusal, 0);
        }

        using var reading = await compound.PermitAsync(source.File, request.SourceState, Share.Read);
        using var writing = await compound.PermitAsync(compound.File, request.State, Share.Write);
        if (reading.IsRefused || writing.IsRefused)
        {
            return (reading.IsRefused ? reading.Status : writing.Status, 0);
        }

        compound.GetAttributes(compound.File, out var before);
        var result = await compound.Files.CloneAsync(
            writing.Caller with { HasOpened = reading.Caller.HasOpened && writing.Caller.HasOpened },
            new(new(source.File, request.SourceOffset), new(compound.File, request.Offset), request.Length),
            compound.Cancellation);
        if (result.Status == FileStatus.Ok && result.File?.Mode != before?.Mode)
        {
            // The setuid or setgid bit has gone. Linux does not fetch the mode again after a CLONE, and under a
            // delegation its cached mode would never expire.
            compound.State.Run(() => compound.State.Delegations.RecallAll(compound.File));
        }

        return (result.Status.ToNfs(), result.Value);
    }

    private readonly record struct Request(
        StateId SourceState, StateId State, ulong SourceOffset, ulong Offset, ulong Length)
    {
        public static Request Read(Compound compound) => new(
            compound.ReadStateId(compound.Saved),
            compound.ReadStateId(),
            compound.Arguments.ReadUInt64(),
            compound.Arguments.ReadUInt64(),
            compound.Arguments.ReadUInt64());
    }
}

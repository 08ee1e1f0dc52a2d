using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Attributes;

/// <summary>Learns what another client has done to a file under a write delegation (RFC 8881, 10.4.3).</summary>
internal static class DelegatedAttributes
{
    /// <summary>
    /// Gives a file's attributes with the size and change that the holder, if there is one, knows of.
    /// </summary>
    public static ValueTask<(NfsStatus Status, Inode File)> SettleAsync(
        this Compound compound, Inode file, AttributeSet wanted)
    {
        var state = compound.State;
        if (!state.Changes.HasDelegations || !wanted.Overlaps(AttributeSet.Delegated))
        {
            return new((NfsStatus.Ok, file));
        }

        var question = state.Run((compound, file), static query => Ask(query.compound, query.file));
        return question is null ? new((NfsStatus.Ok, file)) : new(ApplyAnswerAsync(compound, file, question));
    }

    /// <returns>Null if no other client has a write delegation of the file.</returns>
    private static Question? Ask(Compound compound, Inode file)
    {
        var state = compound.State;
        if (state.Delegations.FindWriter(file.File) is not { } delegation || IsOwn(compound, delegation.Holder))
        {
            return null;
        }

        var canAnswer = delegation.Stage == DelegationStage.Held && !state.Clients.IsSilent(delegation.Holder);
        return canAnswer && delegation.Holder.Callbacks is { } callbacks
            ? new(delegation, InTimeAsync(state, callbacks.GetAttributesAsync(delegation)))
            : new(delegation, Task.FromResult<(ulong, ulong)?>(null));
    }

    private static bool IsOwn(Compound compound, Nfs4Client holder) => compound.Client is { } client
        ? client == holder
        : !holder.UsesSessions && holder.Connection == compound.Call.Connection;

    private static async Task<(ulong, ulong)?> InTimeAsync(ServerState state, Task<(ulong, ulong)?> answer) =>
        await state.WithinAsync(answer, state.Patience * 3) ? await answer : null;

    private static async Task<(NfsStatus, Inode)> ApplyAnswerAsync(Compound compound, Inode before, Question question)
    {
        var delegation = question.Delegation;
        if (await question.Answer is not var (change, size))
        {
            using var guard = await compound.GuardAsync(before.File, Intent.Read);
            return guard.IsRefused
                ? (NfsStatus.Delay, before)
                : (compound.GetAttributes(before.File, out var now), now);
        }

        if (change == delegation.Change && size == (ulong)before.Size)
        {
            return (NfsStatus.Ok, before);
        }

        // The holder has unsent writes, so the reply needs a new change attribute. It is stored, by touching the
        // file, so that no later state of the file gets the same one. The touch is conditional on the ctime: a file
        // that has changed meanwhile needs none, and its holder may have set an mtime that must stay.
        var touched = await compound.Files.SetAttributesAsync(
            Caller.Root, before.File, new() { Mtime = TimeUpdate.Now }, before.Ctime, compound.Cancellation);
        return touched is { Status: FileStatus.Ok or FileStatus.NotSynchronized, File.After: { } after }
            ? (NfsStatus.Ok, after with { Size = long.CreateSaturating(size) })
            : (touched.Status.ToNfs(), before);
    }

    /// <param name="Answer">Null if the holder gave none in time.</param>
    private sealed record Question(Delegation Delegation, Task<(ulong Change, ulong Size)?> Answer);
}

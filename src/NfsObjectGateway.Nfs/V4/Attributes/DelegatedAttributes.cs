using NfsObjectGateway.Nfs.State;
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
        if (!state.Delegations.Exist || !wanted.Overlaps(AttributeSet.Delegated))
        {
            return new((NfsStatus.Ok, file));
        }

        lock (state.Gate)
        {
            if (state.Delegations.FindWriter(file.File) is not { } delegation || IsOwn(compound, delegation.Holder))
            {
                return new((NfsStatus.Ok, file));
            }

            var asks = delegation.Stage == DelegationStage.Held && !state.Clients.IsSilent(delegation.Holder);
            return new(AskAsync(compound, file, delegation, asks ? delegation.Holder.Callbacks : null));
        }
    }

    private static bool IsOwn(Compound compound, Nfs4Client holder) => compound.Client is { } client
        ? client == holder
        : !holder.UsesSessions && holder.Connection == compound.Call.Connection;

    private static async Task<(NfsStatus, Inode)> AskAsync(
        Compound compound, Inode before, Delegation delegation, ICallbackPath? callbacks)
    {
        var state = compound.State;
        var answer = callbacks?.GetAttributesAsync(delegation);
        var inTime = await (answer is null ? Task.FromResult(false) : state.WithinAsync(answer, state.Patience * 3))
            .ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
        if (!inTime || await answer! is not var (change, size))
        {
            using var clearance = await Clearance.GetAsync(state, before.File, Intent.Read, compound.Client);
            return clearance.IsRefused
                ? (NfsStatus.Delay, before)
                : (compound.GetAttributes(before.File, out var now), now);
        }

        if (change == delegation.Change && size == (ulong)before.Size)
        {
            return (NfsStatus.Ok, before);
        }

        // The file really changes, so that no later state of it has the change attribute that is given out now.
        // If the guard fails it has changed already, and the holder may have set a time that must stay.
        var touched = await compound.Files.SetAttributesAsync(
            Caller.Root, before.File, new() { Mtime = TimeUpdate.Now }, before.Ctime, compound.Cancellation);
        return touched is { Status: FileStatus.Ok or FileStatus.NotSynchronized, File.After: { } after }
            ? (NfsStatus.Ok, after with { Size = long.CreateSaturating(size) })
            : (touched.Status.ToNfs(), before);
    }
}

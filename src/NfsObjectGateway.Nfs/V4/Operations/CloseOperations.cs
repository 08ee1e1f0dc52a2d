using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Compounds;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>What follows an OPEN: OPEN_CONFIRM, OPEN_DOWNGRADE and CLOSE.</summary>
internal static class CloseOperations
{
    public static ValueTask<NfsStatus> OpenConfirmAsync(Compound compound) =>
        OwnerReplay.RunAsync<Open>(compound, compound.ReadStateId(), compound.Arguments.ReadUInt32(), open =>
        {
            if (open.Sequence!.IsConfirmed)
            {
                return NfsStatus.BadStateId;
            }

            open.Sequence.IsConfirmed = true;
            compound.Give(open.Advance());
            return NfsStatus.Ok;
        });

    public static ValueTask<NfsStatus> OpenDowngradeAsync(Compound compound)
    {
        var (id, sequence) = (compound.ReadStateId(), compound.Arguments.ReadUInt32());
        var access = (Share)(compound.Arguments.ReadUInt32() & (compound.UsesSessions ? 0xFF : uint.MaxValue));
        var deny = OpenRequest.DenialOn(compound, (Share)compound.Arguments.ReadUInt32());
        return OwnerReplay.RunAsync<Open>(compound, id, sequence, open =>
        {
            var mode = open.Granted;
            if (open.Sequence is { IsConfirmed: false })
            {
                return NfsStatus.BadStateId;
            }

            // The new mode must be that of some of the opens that made up the old one.
            if (access == Share.None || (access != mode.Access && (access & ~mode.Alone) != 0)
                || (deny & ~mode.Deny) != 0)
            {
                return NfsStatus.Inval;
            }

            open.Granted = mode with { Access = access, Deny = deny, Alone = mode.Alone & access };
            compound.Give(open.Advance());
            return NfsStatus.Ok;
        });
    }

    public static ValueTask<NfsStatus> CloseAsync(Compound compound)
    {
        var sequence = compound.Arguments.ReadUInt32();
        return OwnerReplay.RunAsync<Open>(compound, compound.ReadStateId(), sequence, open =>
        {
            compound.State.Opens.Close(open);
            compound.Give(compound.UsesSessions ? StateId.Invalid : open.Advance());
            return NfsStatus.Ok;
        });
    }
}

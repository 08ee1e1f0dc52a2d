using System.Globalization;
using Grpc.Core;
using NfsObjectGateway.Csi.Wire;
using static NfsObjectGateway.Csi.Refusals;
using Ability = NfsObjectGateway.Csi.Wire.ControllerCapabilities.Types.Kind;

namespace NfsObjectGateway.Csi;

/// <summary>Checks the controller's calls, and hands them to <see cref="Claims"/>.</summary>
/// <param name="claims">Gives null while this gateway does not serve.</param>
internal sealed class ControllerService(Func<Claims?> claims) : Controller.ControllerBase
{
    private const long DefaultSize = 1L << 30;
    private const UnixFileMode OpenToAll = (UnixFileMode)0b111_111_111;
    private const string ModeParameter = "mode";
    private const string FilesParameter = "files";
    private const string KubernetesPrefix = "csi.storage.k8s.io/";

    public override Task<ControllerCapabilities> ControllerGetCapabilities(Nothing request, ServerCallContext context)
    {
        var items = Enum.GetValues<Ability>().Where(kind => kind != Ability.None)
            .Select(kind => new ControllerCapabilities.Types.Item { Rpc = new() { Kind = kind } });
        return Task.FromResult(new ControllerCapabilities { Items = { items } });
    }

    public override Task<VolumeReply> CreateVolume(CreateVolumeRequest request, ServerCallContext context)
    {
        var id = ClaimIds.OfClaim(Required(request.Name, "name"));
        RequireSupported(request.Capabilities);
        var (size, largest) = SizesIn(request.Capacity ?? new());
        var origin = new ClaimOrigin(request.Source?.Snapshot?.Id, request.Source?.Volume?.Id);
        var wanted = WithParameters(new ClaimRequest(id, size, largest, origin), request.Parameters);
        return AnswerAsync(async open => new VolumeReply
        {
            Volume = new()
            {
                Id = id,
                CapacityBytes = await open.CreateAsync(wanted, context.CancellationToken),
                Source = request.Source,
            },
        });
    }

    public override Task<Nothing> DeleteVolume(ById request, ServerCallContext context) =>
        ConfirmAsync(open => open.DeleteAsync(Required(request.Id, "volume's id"), context.CancellationToken));

    public override Task<ExpandReply> ControllerExpandVolume(ExpandRequest request, ServerCallContext context)
    {
        var id = Required(request.VolumeId, "volume's id");
        var range = request.Capacity is { RequiredBytes: > 0 } given ? given : throw Invalid("The size is missing.");
        var (size, largest) = SizesIn(range);
        return AnswerAsync(async open => await open.ExpandAsync(id, size, context.CancellationToken) switch
        {
            var now when now <= largest => new ExpandReply { CapacityBytes = now },
            _ => throw Of(StatusCode.OutOfRange, "A claim cannot shrink."),
        });
    }

    public override Task<ValidateReply> ValidateVolumeCapabilities(ValidateRequest request, ServerCallContext context)
    {
        var id = Required(request.VolumeId, "volume's id");
        var reply = WhyUnsupported(request.Capabilities) is { } reason
            ? new ValidateReply { Reason = reason }
            : new ValidateReply { Confirmed = new() { Capabilities = { request.Capabilities } } };
        return AnswerAsync(open => open.Find(id) is null ? throw NoClaim(id) : Task.FromResult(reply));
    }

    public override Task<SnapshotReply> CreateSnapshot(CreateSnapshotRequest request, ServerCallContext context)
    {
        var id = ClaimIds.OfSnapshot(Required(request.Name, "name"));
        var claim = Required(request.VolumeId, "source volume's id");
        return AnswerAsync(
            async open => Describe(await open.CreateSnapshotAsync(id, claim, context.CancellationToken)));
    }

    public override Task<Nothing> DeleteSnapshot(ById request, ServerCallContext context) => ConfirmAsync(
        open => open.DeleteSnapshotAsync(Required(request.Id, "snapshot's id"), context.CancellationToken));

    // The token is the id to go on from, so it outlives changes and restarts.
    public override Task<ListSnapshotsReply> ListSnapshots(ListSnapshotsRequest request, ServerCallContext context) =>
        AnswerAsync(async open =>
        {
            if (request.StartingToken.Length > 0 && !ClaimIds.IsOfSnapshot(request.StartingToken))
            {
                throw Of(StatusCode.Aborted, "The token is not one of this driver's.");
            }

            var found = (await open.SnapshotsAsync(context.CancellationToken))
                .Where(one => request.SnapshotId is "" || one.Id == request.SnapshotId)
                .Where(one => request.VolumeId is "" || one.Origin.Claim == request.VolumeId)
                .Where(one => string.CompareOrdinal(one.Id, request.StartingToken) >= 0)
                .ToList();
            var most = request.MaxEntries > 0 ? request.MaxEntries : found.Count;
            return new ListSnapshotsReply
            {
                Entries = { found.Take(most).Select(Describe) },
                NextToken = found.ElementAtOrDefault(most)?.Id ?? "",
            };
        });

    private static SnapshotReply Describe(ClaimSnapshot snapshot) => new()
    {
        Snapshot = new()
        {
            Id = snapshot.Id,
            VolumeId = snapshot.Origin.Claim,
            SizeBytes = snapshot.Origin.Size,
            CreationTime = Google.Protobuf.WellKnownTypes.Timestamp.FromDateTimeOffset(snapshot.Time),
            IsReady = true,
        },
    };

    private static (long Size, long Largest) SizesIn(CapacityRange range)
    {
        var largest = range.LimitBytes == 0 ? long.MaxValue : range.LimitBytes;
        if (range.RequiredBytes < 0 || largest < range.RequiredBytes)
        {
            throw Invalid("The capacity range is negative or empty.");
        }

        if (range.RequiredBytes == Amount.Unlimited.Bytes)
        {
            throw Of(StatusCode.OutOfRange, "That size is too large.");
        }

        return (range.RequiredBytes > 0 ? range.RequiredBytes : Math.Min(DefaultSize, largest), largest);
    }

    private static ClaimRequest WithParameters(ClaimRequest request, IDictionary<string, string> parameters)
    {
        request = request with { Mode = OpenToAll, Files = long.MaxValue };
        foreach (var (name, value) in parameters)
        {
            request = name switch
            {
                ModeParameter => request with { Mode = ParseMode(value) },
                FilesParameter => request with { Files = ParseFiles(value) },
                _ when name.StartsWith(KubernetesPrefix, StringComparison.Ordinal) => request,
                _ => throw Invalid($"There is no parameter '{name}', only {ModeParameter} and {FilesParameter}."),
            };
        }

        return request;
    }

    private static UnixFileMode ParseMode(string text) =>
        text.Length is 3 or 4 && text.All(digit => digit is >= '0' and <= '7')
            ? (UnixFileMode)Convert.ToInt32(text, 8)
            : throw Invalid($"The parameter {ModeParameter} takes octal digits, such as 0770.");

    private static int ParseFiles(string text) =>
        int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var files) && files > 0
            ? files
            : throw Invalid($"The parameter {FilesParameter} takes a whole number, such as 1000000.");

    private Task<Nothing> ConfirmAsync(Func<Claims, Task> call) => AnswerAsync(async open =>
    {
        await call(open);
        return new Nothing();
    });

    /// <remarks>To a caller, UNAVAILABLE says that the call may or may not have taken effect.</remarks>
    private async Task<T> AnswerAsync<T>(Func<Claims, Task<T>> call)
    {
        try
        {
            return await call(claims() ?? throw Of(StatusCode.Unavailable, "This gateway is not serving."));
        }
        catch (NoRoomException full)
        {
            throw Of(full.IsQuota ? StatusCode.OutOfRange : StatusCode.ResourceExhausted, full.Message);
        }
        catch (NoSourceException missing)
        {
            throw Of(StatusCode.NotFound, missing.Message);
        }
        catch (Exception failure) when (CommandException.From(failure) is { } known)
        {
            throw Of(StatusCode.Unavailable, known.Message);
        }
        catch (Exception failure) when (failure is OperationCanceledException or ObjectDisposedException)
        {
            throw Of(StatusCode.Unavailable, "The call was cut short.");
        }
    }
}

using Grpc.Core;
using NfsObjectGateway.Csi.Wire;

namespace NfsObjectGateway.Csi;

/// <summary>The checks and the statuses that the controller and the node share.</summary>
internal static class Refusals
{
    public static RpcException Of(StatusCode code, string message) => new(new Status(code, message));

    public static RpcException Invalid(string message) => Of(StatusCode.InvalidArgument, message);

    public static RpcException NoClaim(string id) => Of(StatusCode.NotFound, $"There is no volume '{id}'.");

    public static string Required(string value, string what) =>
        value.Length > 0 ? value : throw Invalid($"The {what} is missing.");

    /// <returns>Null if a claim can be used in all of these ways.</returns>
    public static string? WhyUnsupported(IReadOnlyCollection<VolumeCapability?> capabilities)
    {
        if (capabilities.Count == 0 || capabilities.Any(one => one?.Access is null || one.TypeCase == default))
        {
            throw Invalid("A volume capability with an access type and an access mode is missing.");
        }

        return capabilities.Any(one => one!.Mount is null) ? "A claim is a file system, and no block device." : null;
    }

    public static void RequireSupported(IReadOnlyCollection<VolumeCapability?> capabilities)
    {
        if (WhyUnsupported(capabilities) is { } reason)
        {
            throw Invalid(reason);
        }
    }
}

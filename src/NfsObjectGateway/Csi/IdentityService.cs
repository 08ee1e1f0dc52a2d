using Grpc.Core;
using NfsObjectGateway.Csi.Wire;
using static NfsObjectGateway.Csi.Wire.PluginCapabilities.Types;

namespace NfsObjectGateway.Csi;

/// <param name="isReady">The sidecars do nothing until it holds, which keeps those of a standby quiet.</param>
internal sealed class IdentityService(string driver, Func<bool> isReady) : Identity.IdentityBase
{
    public override Task<PluginInfo> GetPluginInfo(Nothing request, ServerCallContext context) =>
        Task.FromResult(new PluginInfo { Name = driver, VendorVersion = Product.Version });

    public override Task<PluginCapabilities> GetPluginCapabilities(Nothing request, ServerCallContext context) =>
        Task.FromResult(new PluginCapabilities
        {
            Items =
            {
                new Item { Service = new() { Kind = ServiceKind.Controller } },
                new Item { Expansion = new() { Kind = ExpansionKind.Online } },
            },
        });

    public override Task<Readiness> Probe(Nothing request, ServerCallContext context) =>
        Task.FromResult(new Readiness { Ready = isReady() });
}

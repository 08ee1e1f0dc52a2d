using NfsObjectGateway.Configuration;
using NfsObjectGateway.Control;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>The running gateway's side of <c>import</c>.</summary>
internal sealed class ImportAnswers(Config config, GatewayState state, PlainSources sources)
{
    private Volume Volume => state.Volume ?? throw NotServing();

    public void AnswerOn(ControlServer server)
    {
        var store = new StoreReport(
            $"{config.Get(Settings.Store)}",
            config.Get(Settings.Endpoint),
            config.Get(Settings.Region),
            config.Get(Settings.CaBundle))
        {
            Kind = config.Get(Settings.Store).Kind,
        };
        server.Answer(ControlCommands.Store, (_, _) => Task.FromResult(store));
        server.Answer(ControlCommands.Import, (request, call) =>
            Volume.ImportAsync(Terms(request.Overwrites), batch => request.AnswerAsync(batch, call)));
        server.Answer(ControlCommands.ImportInPlace, ImportInPlaceAsync);
        server.Answer(ControlCommands.Adopt, AdoptAsync);
    }

    private static CommandException NotServing() => new("This gateway is not serving. Ask the one that is.");

    private ImportTerms Terms(bool overwrites) => new(overwrites, (state.Server ?? throw NotServing()).RecallAsync);

    private async Task<ImportSummary> ImportInPlaceAsync(InPlaceRequest request, ControlCall call)
    {
        var top = TreePath.TryParse(request.Path) ?? throw new CommandException("That is no path in the volume.");
        var tally = new Tally(_ => { }, call.Tell);
        call.Progress = () => $"So far {tally.Summary}";

        using var tree = new ObjectTree(sources.OptionsFor(request.Source), request.Mapping, tally, call.Cancellation);
        var listing = tree.WalkAsync().Select(item => new ListedEntry(item.Listed!, item.Entry));
        var source = request.Source with { Home = sources.Home };
        await Volume.ImportInPlaceAsync(
            Terms(request.Overwrites), source, top, listing, tally.Count, call.Cancellation);
        return new(tally.Summary, tally.Problems);
    }

    private async Task<AdoptReport> AdoptAsync(AdoptRequest request, ControlCall call)
    {
        var copied = 0L;
        call.Progress = () => $"Copied in {Quantities.RoughSize(copied)} that was read in place";
        var left = await Volume.AdoptAsync(request.Location, bytes => copied += bytes, call.Cancellation);
        return new(copied, left);
    }
}

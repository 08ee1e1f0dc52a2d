using Microsoft.Extensions.Logging;
using NfsObjectGateway.Configuration;
using NfsObjectGateway.Monitoring;
using NfsObjectGateway.Nfs;

namespace NfsObjectGateway.Serving;

/// <summary>Puts edits of the exports into force while the gateway runs.</summary>
/// <remarks>It polls, as Kubernetes and editors replace a file in ways that a watch misses.</remarks>
/// <param name="reread">Gives the settings as they are now.</param>
internal sealed class ExportWatch(Config started, Func<Config> reread, NfsServer server, ILogger logger)
{
    private static readonly TimeSpan Interval = TimeSpan.FromSeconds(1);

    private IReadOnlyList<ExportRule> inForce = started.ExportRules();
    private IReadOnlyList<ExportRule> lastRead = [];
    private string? lastFault;

    public async Task RunAsync(CancellationToken cancellation)
    {
        using var timer = new PeriodicTimer(Interval);
        while (await timer.WaitForNextTickAsync(cancellation))
        {
            try
            {
                await ReloadAsync(cancellation);
                lastFault = null;
            }
            catch (Exception e) when (e is CommandException or IOException)
            {
                if (e.Message != lastFault)
                {
                    logger.Warn($"The exports stay as they were. {lastFault = e.Message}");
                }
            }
        }
    }

    private async Task ReloadAsync(CancellationToken cancellation)
    {
        var rules = reread().ExportRules();
        if (rules.Any(rule => rule.NeedsTls) && started.TlsFiles() is null)
        {
            throw new CommandException("An export now requires TLS, which takes a restart to turn on.");
        }

        if (rules.Any(rule => rule.Security.NeedsKeytab) && !started.IsGiven(Settings.Keytab))
        {
            throw new CommandException("Kerberos takes a restart to turn on.");
        }

        // A file that is being saved can be valid and half empty, so an edit counts once it is read twice.
        var isSettled = rules.SequenceEqual(lastRead);
        lastRead = rules;
        if (isSettled && !rules.SequenceEqual(inForce))
        {
            await server.ExportAsync(rules, cancellation);
            inForce = rules;
            logger.Progressing($"The exports have changed, and now have {rules.Count} rules");
        }
    }
}

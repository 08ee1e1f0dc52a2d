namespace NfsObjectGateway.Tests.Upgrading;

/// <summary>The real program of the last release.</summary>
internal static class Release
{
    public const string Commit = "096107b";

    private static readonly Lazy<Task<string>> Build = new(async () =>
        (await new Launch(Rig.Script("release"), Commit).OutputAsync(TimeSpan.FromMinutes(15))).Trim());

    public static Task<string> ProgramAsync()
    {
        Rig.Require("git");
        return Build.Value;
    }

    /// <summary>Prepares a gateway of that release, without starting it.</summary>
    public static async Task<Gateway> GatewayAsync(params string[] arguments) =>
        new(arguments) { Executable = await ProgramAsync() };
}

using System.Reflection;
using System.Text.Json;

namespace NfsObjectGateway;

internal static class Product
{
    public const string Name = "nfs-gateway";

    public static string Version { get; } =
        typeof(Product).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()!.InformationalVersion;

    /// <summary>How all of the program's JSON is spelt.</summary>
    public static JsonSerializerOptions Json { get; } = new(JsonSerializerDefaults.Web);
}

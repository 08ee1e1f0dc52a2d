namespace NfsObjectGateway;

/// <summary>A private directory under <c>TMPDIR</c> that goes, with its content, when this is disposed.</summary>
internal sealed class TemporaryDirectory : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory(Product.Name + "-").FullName;

    public void Dispose() => Directory.Delete(Path, recursive: true);
}

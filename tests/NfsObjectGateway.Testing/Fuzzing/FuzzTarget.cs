namespace NfsObjectGateway.Testing.Fuzzing;

/// <summary>A parser behind which a fuzzer or a mutation test can put any bytes.</summary>
internal abstract class FuzzTarget : IAsyncDisposable
{
    /// <summary>Valid inputs to begin from.</summary>
    public abstract Task<IReadOnlyList<byte[]>> SeedsAsync();

    public static FuzzTarget Named(string name) => name switch
    {
        "stored" => new StoredFormats(),
        "gss" => new KerberosCalls(),
        _ => new Protocol(name),
    };

    /// <summary>Throws if the input crashes or hangs the code, which may refuse it in any proper way.</summary>
    /// <returns>Whether the input was accepted.</returns>
    public abstract Task<bool> RunAsync(byte[] input);

    /// <summary>Throws if the inputs so far have damaged anything.</summary>
    public virtual ValueTask DisposeAsync() => default;
}

using System.Runtime.CompilerServices;
using NfsObjectGateway.Storage;

namespace NfsObjectGateway.Testing.Rigs;

internal static class StoreListing
{
    /// <summary>Lists every page, with one attempt at each.</summary>
    public static async IAsyncEnumerable<ObjectInfo> ListAsync(
        this IObjectStore store, string folder, string? after, [EnumeratorCancellation] CancellationToken cancellation)
    {
        string? continuation = null;
        do
        {
            var page = await store.ListPageAsync(folder, after, continuation, cancellation);
            foreach (var item in page.Objects)
            {
                yield return item;
            }

            continuation = page.Continuation;
        }
        while (continuation is not null);
    }
}

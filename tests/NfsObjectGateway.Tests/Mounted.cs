using System.Text;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Tests;

/// <summary>An NFSv3 connection to a gateway, with the calls that these tests make in the root directory.</summary>
internal sealed record Mounted(Nfs3Client Client, Handle Root) : IDisposable
{
    public static async Task<Mounted> OnAsync(Gateway gateway)
    {
        var client = await Nfs3Client.ConnectAsync(gateway.Nfs);
        return new(client, (await client.MountAsync()).Value);
    }

    /// <summary>Repeats a call while the answer is JUKEBOX, as a hard mount does.</summary>
    public static async Task<T> InsistAsync<T>(Func<Task<Reply3<T>>> call)
    {
        Reply3<T>? reply = null;
        await Rig.UntilAsync("the call was answered", async () => (reply = await call()).Status != NfsStatus.Delay);
        return reply!.Value;
    }

    /// <summary>Creates a file with data that no COMMIT covers.</summary>
    public async Task<Handle> WriteUnstableAsync(string name, byte[] content)
    {
        var file = (await Client.CreateAsync(Root, name)).Value.Handle;
        foreach (var (index, part) in content.Chunk(1 << 20).Index())
        {
            await InsistAsync(() => Client.WriteAsync(file, (ulong)index << 20, part, Stability.Unstable));
        }

        return file;
    }

    public Task<Handle> SaveAsync(string name, string text) =>
        Client.WriteFileAsync(Root, name, Encoding.UTF8.GetBytes(text));

    public Task<ulong> CommitAsync(Handle file) => InsistAsync(() => Client.CommitAsync(file));

    public Task<File3> MakeDirectoryAsync(string name) => InsistAsync(() => Client.MkDirAsync(Root, name));

    public async Task<byte[]> ReadAsync(params string[] path)
    {
        var file = Root;
        foreach (var name in path)
        {
            file = (await Client.LookupAsync(file, name)).Value.Handle;
        }

        return await Client.ReadFileAsync(file);
    }

    public async Task<string> ReadTextAsync(string name) => Encoding.UTF8.GetString(await ReadAsync(name));

    public async Task<string[]> NamesAsync() =>
        [.. (await Client.ListAsync(Root)).Select(entry => entry.Name).Except([".", ".."]).Order()];

    public void Dispose() => Client.Dispose();
}

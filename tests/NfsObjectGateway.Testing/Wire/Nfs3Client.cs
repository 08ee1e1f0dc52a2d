using System.Net;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Rpc.Transport;
using NfsObjectGateway.Rpc.Xdr;
using NfsObjectGateway.Volumes.Files;
using static NfsObjectGateway.Testing.Wire.WireValues;

namespace NfsObjectGateway.Testing.Wire;

/// <summary>MOUNT and NFSv3, one method for each procedure. It never repeats a call, and caches nothing.</summary>
internal sealed record Nfs3Client(RpcConnection Connection) : RpcTestClient(Connection)
{
    public static readonly ProgramId Nfs = new(RpcProgram.Nfs, 3);
    public static readonly ProgramId Mount = new(RpcProgram.Mount, 3);

    /// <param name="from">A local address, such as 127.0.0.2, to look like another host.</param>
    public static async Task<Nfs3Client> ConnectAsync(IPEndPoint server, IPAddress? from = null) =>
        new(await OpenAsync(server, from));

    public Nfs3Client As(uint uid, uint gid, params uint[] groups) => this with { Credential = User(uid, gid, groups) };

    public async Task<Reply3<Handle>> MountAsync(string path = "/")
    {
        var reply = await CallAsync(Mount, MountProc.Mount, path);
        var status = (NfsStatus)reply.ReadUInt32();
        return new(status, new(null, null), status == NfsStatus.Ok ? reply.ReadHandle() : null);
    }

    public Task<Reply3<Attributes3>> GetAttrAsync(Handle file) =>
        SendAsync(Proc3.GetAttr, [file], _ => new(null, null), Attributes3.Read);

    public Task<Reply3<bool>> SetAttrAsync(Handle file, AttributeUpdate update, Timestamp? guard = null) =>
        SendAsync(Proc3.SetAttr, [file, Encode(update), Optional(Encode(guard))], Wcc.Read, _ => true);

    public Task<Reply3<File3>> LookupAsync(Handle directory, string name) => SendAsync(
        Proc3.Lookup, [directory, name], Wcc.ReadAfter, r => new File3(r.ReadHandle(), Attributes3.ReadOptional(r)),
        true);

    public Task<Reply3<uint>> AccessAsync(Handle file, uint rights) =>
        SendAsync(Proc3.Access, [file, rights], Wcc.ReadAfter, r => r.ReadUInt32());

    public Task<Reply3<string>> ReadLinkAsync(Handle link) =>
        SendAsync(Proc3.ReadLink, [link], Wcc.ReadAfter, r => r.ReadString());

    public Task<Reply3<Read3>> ReadAsync(Handle file, ulong offset, int count) =>
        SendAsync(Proc3.Read, [file, offset, count], Wcc.ReadAfter, r =>
        {
            var (length, atEnd, data) = (r.ReadUInt32(), r.ReadBool(), r.ReadOpaque().ToArray());
            return length == data.Length ? new Read3(data, atEnd) : throw new XdrException("The lengths differ.");
        });

    public Task<Reply3<Write3>> WriteAsync(
        Handle file, ulong offset, ReadOnlyMemory<byte> data, Stability stability = Stability.Unstable) =>
        SendAsync(Proc3.Write, [file, offset, data.Length, stability, data], Wcc.Read, r =>
            new Write3(r.ReadUInt32(), (Stability)r.ReadUInt32(), r.ReadUInt64()));

    public Task<Reply3<File3>> CreateAsync(
        Handle directory, string name, AttributeUpdate attributes = default, bool guarded = true) =>
        MakeAsync(Proc3.Create, directory, name, guarded, Encode(attributes));

    public Task<Reply3<File3>> CreateExclusiveAsync(Handle directory, string name, ulong verifier) =>
        MakeAsync(Proc3.Create, directory, name, 2, verifier);

    public Task<Reply3<File3>> MkDirAsync(Handle directory, string name, AttributeUpdate attributes = default) =>
        MakeAsync(Proc3.MkDir, directory, name, Encode(attributes));

    public Task<Reply3<File3>> SymlinkAsync(Handle directory, string name, string target) =>
        MakeAsync(Proc3.Symlink, directory, name, Encode(default(AttributeUpdate)), target);

    public Task<Reply3<File3>> MkNodAsync(Handle directory, string name, FileType type, DeviceNumber? device = null) =>
        MakeAsync(Proc3.MkNod, directory, name, type, Encode(default(AttributeUpdate)), device?.Major, device?.Minor);

    public Task<Reply3<bool>> RemoveAsync(Handle directory, string name) =>
        SendAsync(Proc3.Remove, [directory, name], Wcc.Read, _ => true);

    public Task<Reply3<bool>> RmDirAsync(Handle directory, string name) =>
        SendAsync(Proc3.RmDir, [directory, name], Wcc.Read, _ => true);

    /// <returns>The second directory's wcc data as the results, even on failure.</returns>
    public async Task<Reply3<Wcc>> RenameAsync(Handle from, string name, Handle to, string newName)
    {
        var reply = await CallAsync(Nfs, Proc3.Rename, from, name, to, newName);
        return new((NfsStatus)reply.ReadUInt32(), Wcc.Read(reply), Wcc.Read(reply));
    }

    /// <returns>The directory's wcc data, and the file's attributes as the results.</returns>
    public async Task<Reply3<Attributes3>> LinkAsync(Handle file, Handle directory, string name)
    {
        var reply = await CallAsync(Nfs, Proc3.Link, file, directory, name);
        var (status, attributes) = ((NfsStatus)reply.ReadUInt32(), Attributes3.ReadOptional(reply));
        return new(status, Wcc.Read(reply), attributes);
    }

    public Task<Reply3<Listing3>> ReadDirAsync(Handle directory, ulong cookie = 0, int bytes = 32 << 10) =>
        SendAsync(Proc3.ReadDir, [directory, cookie, 0UL, bytes], Wcc.ReadAfter, r => ReadListing(r, plus: false));

    public Task<Reply3<Listing3>> ReadDirPlusAsync(Handle directory, ulong cookie = 0, int bytes = 32 << 10) =>
        SendAsync(
            Proc3.ReadDirPlus, [directory, cookie, 0UL, bytes, bytes], Wcc.ReadAfter, r => ReadListing(r, plus: true));

    /// <returns>The write verifier.</returns>
    public Task<Reply3<ulong>> CommitAsync(Handle file) =>
        SendAsync(Proc3.Commit, [file, 0UL, 0], Wcc.Read, r => r.ReadUInt64());

    /// <summary>Creates a file, writes it and commits it. Any failure throws.</summary>
    public async Task<Handle> WriteFileAsync(Handle directory, string name, ReadOnlyMemory<byte> content)
    {
        var attributes = new AttributeUpdate { Mode = (UnixFileMode)0b110_100_100, Size = 0 };
        var file = (await CreateAsync(directory, name, attributes, guarded: false)).Value.Handle;
        var verifiers = new HashSet<ulong>();
        for (var done = 0; done < content.Length;)
        {
            var part = content[done..Math.Min(done + FileLimits.Transfer, content.Length)];
            var written = (await WriteAsync(file, (ulong)done, part)).Value;
            verifiers.Add(written.Verifier);
            done += (int)written.Count;
        }

        verifiers.Add((await CommitAsync(file)).Value);
        return verifiers.Count == 1 ? file : throw new IOException("The write verifier changed before the commit.");
    }

    /// <summary>Reads a whole file. Any failure throws.</summary>
    public async Task<byte[]> ReadFileAsync(Handle file)
    {
        using var content = new MemoryStream();
        Read3 part;
        do
        {
            part = (await ReadAsync(file, (ulong)content.Length, FileLimits.Transfer)).Value;
            content.Write(part.Data);
        }
        while (!part.AtEnd);
        return content.ToArray();
    }

    /// <summary>
    /// Lists a whole directory with attributes and handles, without the dot names. Any failure throws.
    /// </summary>
    public async Task<List<Entry3>> ListAsync(Handle directory)
    {
        var entries = new List<Entry3>();
        Listing3 page;
        do
        {
            page = (await ReadDirPlusAsync(directory, entries.LastOrDefault()?.Cookie ?? 0)).Value;
            entries.AddRange(page.Entries);
        }
        while (!page.AtEnd);
        return entries.FindAll(entry => entry.Name is not ("." or ".."));
    }

    private static object?[] Encode(AttributeUpdate update) =>
    [
        Optional(update.Mode),
        Optional(update.Uid),
        Optional(update.Gid),
        Optional(update.Size),
        Encode(update.Atime),
        Encode(update.Mtime),
    ];

    private static object?[] Encode(TimeUpdate? time) => time switch
    {
        null => [TimeHow.DontChange],
        { Given: null } => [TimeHow.ServerTime],
        { Given: var given } => [TimeHow.ClientTime, Encode(given)],
    };

    private static object?[]? Encode(Timestamp? time) => time is { } t ? [(uint)t.Seconds, t.Nanoseconds] : null;

    private static Listing3 ReadListing(XdrReader reply, bool plus)
    {
        reply.ReadUInt64();
        var entries = reply.ReadList(r => new Entry3(
            r.ReadUInt64(),
            r.ReadString(),
            r.ReadUInt64(),
            plus ? Attributes3.ReadOptional(r) : null,
            plus && r.ReadBool() ? r.ReadHandle() : null));
        return new(entries, reply.ReadBool());
    }

    private Task<Reply3<File3>> MakeAsync(uint procedure, params object?[] arguments) => SendAsync(
        procedure,
        arguments,
        Wcc.Read,
        r => new File3(r.ReadBool() ? r.ReadHandle() : new([]), Attributes3.ReadOptional(r)),
        wccLast: true);

    private async Task<Reply3<T>> SendAsync<T>(
        uint procedure, object?[] arguments, Func<XdrReader, Wcc> getWcc, Func<XdrReader, T> read, bool wccLast = false)
    {
        var reply = await CallAsync(Nfs, procedure, arguments);
        var status = (NfsStatus)reply.ReadUInt32();
        var wcc = wccLast ? null : getWcc(reply);
        var results = status == NfsStatus.Ok ? read(reply) : default;
        wcc ??= getWcc(reply);
        return reply.Rest.IsEmpty ? new(status, wcc, results) : throw new XdrException("The reply is too long.");
    }
}

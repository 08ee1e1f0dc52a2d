using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Files;
using Wcc = NfsObjectGateway.Testing.Wire.Wcc;

namespace NfsObjectGateway.Nfs.Tests.V3;

public sealed class CreateAndSetAttrTests : ServerTests
{
    private static readonly Timestamp Past = Timestamp.From(1_000_000_000, 123_456_789);

    [Fact]
    public async Task A_guarded_create_fails_on_a_name_that_is_taken()
    {
        var file = await FileAsync();

        Assert.Equal(NfsStatus.Exist, (await V3.CreateAsync(Root, "file", new() { Size = 0 })).Status);
        Assert.Equal(7UL, (await V3.GetAttrAsync(file)).Value.Size);
    }

    [Fact]
    public async Task An_unchecked_create_takes_the_file_that_is_there_and_applies_the_size()
    {
        var file = await FileAsync();

        var kept = (await V3.CreateAsync(Root, "file", guarded: false)).Value;
        var emptied = (await V3.CreateAsync(Root, "file", new() { Size = 0 }, guarded: false)).Value;

        Assert.Equal((file, 7UL), (kept.Handle, kept.Attributes!.Size));
        Assert.Equal((file, 0UL), (emptied.Handle, emptied.Attributes!.Size));
    }

    [Fact]
    public async Task An_exclusive_create_succeeds_again_after_a_crash_only_with_its_own_verifier()
    {
        const ulong Verifier = 0x0102_0304_0506_0708;
        var made = (await V3.CreateExclusiveAsync(Root, "file", Verifier)).Value;

        // The verifier is not in the times, which are the real ones and can be set without losing it.
        Assert.Equal((made.Attributes!.Ctime, made.Attributes.Ctime), (made.Attributes.Atime, made.Attributes.Mtime));
        await V3.SetAttrAsync(made.Handle, new() { Atime = new(Past), Mtime = new(Past) });
        Store.Silence();
        await RestartAsync();

        Assert.Equal(made.Handle, (await V3.CreateExclusiveAsync(Root, "file", Verifier)).Value.Handle);
        Assert.Equal(NfsStatus.Exist, (await V3.CreateExclusiveAsync(Root, "file", Verifier + 1)).Status);
    }

    [Fact]
    public async Task A_guard_that_does_not_match_changes_nothing()
    {
        var file = await FileAsync();
        var before = (await V3.GetAttrAsync(file)).Value;

        var reply = await V3.SetAttrAsync(file, new() { Size = 0, Uid = 5 }, new Timestamp(before.Ctime.Value - 1));

        Assert.Equal((NfsStatus.NotSync, new Wcc(before.Brief, before)), (reply.Status, reply.Wcc));
        Assert.Equal(before, (await V3.GetAttrAsync(file)).Value);
    }

    [Fact]
    public async Task Of_many_calls_with_one_guard_exactly_one_wins()
    {
        var file = await FileAsync();
        var guard = (await V3.GetAttrAsync(file)).Value.Ctime;
        var clients = new List<Nfs3Client>();
        while (clients.Count < 16)
        {
            clients.Add(await ConnectV3Async());
        }

        var replies = await Task.WhenAll(
            clients.Select((client, i) => client.SetAttrAsync(file, new() { Uid = (uint)i + 1 }, guard)));

        var winner = Assert.Single(replies, reply => reply.Status == NfsStatus.Ok);
        Assert.Equal(15, replies.Count(reply => reply.Status == NfsStatus.NotSync));
        Assert.Equal(winner.Wcc.After, (await V3.GetAttrAsync(file)).Value);
    }

    [Fact]
    public async Task Shrinking_discards_for_good_growing_reads_as_zeros_and_both_move_mtime()
    {
        var file = await FileAsync();
        foreach (var size in new[] { 3UL, 6UL })
        {
            await V3.SetAttrAsync(file, new() { Mtime = new(Past) });
            var after = (await V3.SetAttrAsync(file, new() { Size = size })).Wcc.After!;
            Assert.Equal((size, after.Ctime), (after.Size, after.Mtime));
        }

        Assert.Equal("con\0\0\0"u8.ToArray(), await V3.ReadFileAsync(file));
        await V3.CommitAsync(file);
        await RestartAsync(loseDisk: true);
        Assert.Equal("con\0\0\0"u8.ToArray(), await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task Times_are_set_to_the_clients_or_the_servers()
    {
        var file = await FileAsync();

        var first = (await V3.SetAttrAsync(file, new() { Atime = new(Past), Mtime = TimeUpdate.Now })).Wcc.After!;
        var second = (await V3.SetAttrAsync(file, new() { Atime = TimeUpdate.Now, Mtime = new(Past) })).Wcc.After!;

        Assert.Equal((Past, first.Ctime), (first.Atime, first.Mtime));
        Assert.Equal((second.Ctime, Past), (second.Atime, second.Mtime));
    }

    [Fact]
    public async Task A_size_for_a_directory_or_beyond_the_largest_is_invalid_as_is_reading_a_directory()
    {
        var file = await FileAsync();

        Assert.Equal(NfsStatus.Inval, (await V3.SetAttrAsync(Root, new() { Size = 0 })).Status);
        Assert.Equal(NfsStatus.Inval, (await V3.SetAttrAsync(file, new() { Size = 1UL << 63 })).Status);
        Assert.Equal(NfsStatus.Inval, (await V3.ReadAsync(Root, 0, 1)).Status);
    }

    [Fact]
    public async Task A_time_with_a_whole_second_of_nanoseconds_is_invalid()
    {
        var reply = await V3.CallAsync(Nfs3Client.Nfs, Proc3.SetAttr, Root, 0, 0, 0, 0, 2, 5, 1_000_000_000, 0, false);

        Assert.Equal(NfsStatus.Inval, (NfsStatus)reply.ReadUInt32());
    }

    [Fact]
    public async Task Every_changing_call_gives_wcc_data_whether_it_succeeds_or_fails()
    {
        var file = await FileAsync();
        var user = V3.As(7, 7);
        foreach (var succeeds in new[] { true, false })
        {
            await CheckWccAsync(Root, succeeds, () => V3.CreateAsync(Root, "a"));
            await CheckWccAsync(Root, succeeds, () => V3.MkDirAsync(Root, "b"));
            await CheckWccAsync(Root, succeeds, () => V3.SymlinkAsync(Root, "c", "target"));
            await CheckWccAsync(Root, succeeds, () => V3.MkNodAsync(Root, "d", FileType.Socket));
            await CheckWccAsync(Root, succeeds, () => V3.LinkAsync(file, Root, "e"));
            await CheckWccAsync(file, succeeds, () => (succeeds ? V3 : user).SetAttrAsync(file, new() { Mode = 0 }));
            await CheckWccAsync(file, succeeds, () => (succeeds ? V3 : user).WriteAsync(file, 9, Noise(5)));
        }

        foreach (var succeeds in new[] { true, false })
        {
            await CheckWccAsync(Root, succeeds, () => V3.RemoveAsync(Root, "a"));
            await CheckWccAsync(Root, succeeds, () => V3.RmDirAsync(Root, "b"));
            await CheckWccAsync(Root, succeeds, () => V3.RenameAsync(Root, "c", Root, "f"));
        }

        await CheckWccAsync(Root, false, () => V3.MkNodAsync(Root, "g", FileType.Regular));
        await CheckWccAsync(Root, false, () => V3.CreateAsync(Root, "a/b"));
    }

    [Fact]
    public async Task The_wcc_data_of_concurrent_calls_forms_one_chain()
    {
        var other = await ConnectV3Async();

        var replies = await Task.WhenAll(
            Enumerable.Range(0, 100).Select(i => (i % 2 == 0 ? V3 : other).CreateAsync(Root, $"{i}")));

        var chain = replies.Select(reply => reply.Wcc).OrderBy(wcc => wcc.After!.Ctime.Value).ToList();
        Assert.Equal(chain.SkipLast(1).Select(wcc => wcc.After!.Brief), chain.Skip(1).Select(wcc => wcc.Before));
    }

    private async Task CheckWccAsync<T>(Handle subject, bool succeeds, Func<Task<Reply3<T>>> call)
    {
        var before = (await V3.GetAttrAsync(subject)).Value;
        var reply = await call();
        var after = (await V3.GetAttrAsync(subject)).Value;

        Assert.Equal((succeeds, succeeds), (reply.Status == NfsStatus.Ok, before != after));
        Assert.Equal(new Wcc(before.Brief, after), reply.Wcc);
    }
}

using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Tests.V3;

public sealed class RetransmissionTests : ServerTests
{
    [Fact]
    public async Task A_call_that_is_sent_again_on_a_new_connection_gets_its_first_reply()
    {
        await FileAsync();
        var first = await (V3 with { Xid = 7 }).RemoveAsync(Root, "file");
        var successor = await FileAsync();

        var second = await (await ConnectV3Async() with { Xid = 7 }).RemoveAsync(Root, "file");

        Assert.Equal((NfsStatus.Ok, first), (first.Status, second));
        Assert.Equal(successor, (await V3.LookupAsync(Root, "file")).Value.Handle);
    }

    [Fact]
    public async Task A_late_copy_of_a_write_does_not_undo_a_newer_one()
    {
        var file = await FileAsync(content: "");
        await (V3 with { Xid = 7 }).WriteAsync(file, 0, "old"u8.ToArray());
        await V3.WriteAsync(file, 0, "new"u8.ToArray());

        await (V3 with { Xid = 7 }).WriteAsync(file, 0, "old"u8.ToArray());

        Assert.Equal("new"u8.ToArray(), await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task The_same_xid_with_other_arguments_or_from_another_host_is_another_call()
    {
        await (V3 with { Xid = 7 }).MkDirAsync(Root, "a");

        await (V3 with { Xid = 7 }).MkDirAsync(Root, "b");
        var elsewhere = await (await ConnectV3Async(OtherHost) with { Xid = 7 }).MkDirAsync(Root, "a");

        Assert.Equal(NfsStatus.Exist, elsewhere.Status);
        Assert.Equal(2, (await V3.ListAsync(Root)).Count);
    }

    [Fact]
    public async Task A_copy_that_arrives_while_the_first_is_running_shares_its_reply()
    {
        await RetuneAsync(options => options with { Durability = Durability.Bucket });
        var first = await StallAsync(() => (V3 with { Xid = 7 }).MkDirAsync(Root, "a"));
        var other = await ConnectV3Async();

        var second = (other with { Xid = 7 }).MkDirAsync(Root, "a");
        await other.GetAttrAsync(Root);
        Assert.False(second.IsCompleted);
        Store.Resume();

        Assert.Equal((NfsStatus.Ok, await first), ((await first).Status, await second));
    }

    [Fact]
    public async Task A_call_that_landed_just_before_a_crash_succeeds_when_it_is_sent_again()
    {
        await RetuneAsync(options => options with { Durability = Durability.Bucket });
        await FileAsync();
        var made = (await (V3 with { Xid = 7 }).MkDirAsync(Root, "a")).Value.Handle;
        await (V3 with { Xid = 8 }).RenameAsync(Root, "file", made, "moved");

        await RestartAsync(loseDisk: true);

        Assert.Equal(made, (await (V3 with { Xid = 7 }).MkDirAsync(Root, "a")).Value.Handle);
        Assert.Equal(NfsStatus.Ok, (await (V3 with { Xid = 8 }).RenameAsync(Root, "file", made, "moved")).Status);
        Assert.Equal(NfsStatus.Exist, (await (V3 with { Xid = 9 }).MkDirAsync(Root, "a")).Status);
    }

    [Fact]
    public async Task The_same_write_is_a_new_call_once_its_reply_has_expired()
    {
        var file = await FileAsync(content: "idle");
        await (V3 with { Xid = 7 }).WriteAsync(file, 0, "busy"u8.ToArray());
        await V3.WriteAsync(file, 0, "idle"u8.ToArray());

        await PassAsync(DuplicateRequestCache.Lifetime);
        await (V3 with { Xid = 7 }).WriteAsync(file, 0, "busy"u8.ToArray());
        Assert.Equal("idle"u8.ToArray(), await V3.ReadFileAsync(file));

        await PassAsync(TimeSpan.FromSeconds(1));
        await (V3 with { Xid = 7 }).WriteAsync(file, 0, "busy"u8.ToArray());
        Assert.Equal("busy"u8.ToArray(), await V3.ReadFileAsync(file));
    }

    [Fact]
    public async Task A_flood_of_writes_or_of_another_hosts_changes_pushes_out_only_its_own_replies()
    {
        await ReconfigureAsync(options => options with { Limits = new() { CachedReplies = 16 } });
        var (file, busy) = (await FileAsync(), await ConnectV3Async(OtherHost));
        await (V3 with { Xid = 7 }).RenameAsync(Root, "file", Root, "moved");
        await (busy with { Xid = 7 }).MkDirAsync(Root, "first");

        for (var i = 0; i < 40; i++)
        {
            await V3.WriteAsync(file, 0, Noise(1));
            await busy.MkDirAsync(Root, $"{i}");
        }

        Assert.Equal(NfsStatus.Ok, (await (V3 with { Xid = 7 }).RenameAsync(Root, "file", Root, "moved")).Status);
        Assert.Equal(NfsStatus.Exist, (await (busy with { Xid = 7 }).MkDirAsync(Root, "first")).Status);
    }
}

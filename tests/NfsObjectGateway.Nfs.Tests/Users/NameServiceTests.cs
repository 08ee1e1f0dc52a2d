using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Nfs.Tests.Users.FakeNames;

namespace NfsObjectGateway.Nfs.Tests.Users;

public sealed class NameServiceTests : ServerTests
{
    private readonly FakeNames names = new();

    public NameServiceTests() => Options = Options with
    {
        Names = names,
        Exports = [.. ExportRule.Loopback.Select(rule => rule with { LooksUpGroups = true })],
    };

    [Fact]
    public async Task The_groups_of_a_known_user_are_the_name_service_s_and_an_unknown_one_keeps_those_it_sent()
    {
        var file = await GroupFileAsync();
        var v4 = await ConnectAsync(1);
        v4.Raw = v4.Raw with { Credential = RpcTestClient.User(Alice, Staff) };

        Assert.Equal(NfsStatus.Ok, await ReadAsync(file, Alice));
        Assert.Equal(NfsStatus.Ok, (await v4.OnAsync(file, Ops.Read(StateId4.Anonymous, 0, 1))).Status);
        Assert.Equal(NfsStatus.Access, await ReadAsync(file, Bob, LastGroup));
        Assert.Equal(NfsStatus.Ok, await ReadAsync(file, 7777, LastGroup));
    }

    [Fact]
    public async Task An_export_without_the_option_asks_nothing()
    {
        var file = await GroupFileAsync();
        await Server.ExportAsync(ExportRule.Loopback, Cancellation);
        var before = names.Questions;

        Assert.Equal(NfsStatus.Access, await ReadAsync(file, Alice));
        Assert.Equal(before, names.Questions);
    }

    [Fact]
    public async Task An_answer_is_cached_and_a_lost_membership_counts_after_a_minute()
    {
        var file = await GroupFileAsync();
        await ReadAsync(file, Alice);
        var before = names.Questions;
        names.Accounts["alice"] = new(Alice, Staff, [Staff]);

        Assert.Equal((NfsStatus.Ok, before), (await ReadAsync(file, Alice), names.Questions));
        await PassAsync(TimeSpan.FromMinutes(1));
        Assert.Equal(NfsStatus.Access, await ReadAsync(file, Alice));
    }

    [Fact]
    public async Task A_name_service_that_hangs_holds_up_only_new_users_who_are_told_to_wait()
    {
        var file = await GroupFileAsync();
        await ReadAsync(file, Alice);
        var (stall, before) = (new TaskCompletionSource(), names.Questions);
        names.Ready = stall.Task;
        try
        {
            var waiting = ReadAsync(file, Bob, LastGroup);
            await Rig.UntilAsync("it was asked", () => names.Questions > before);

            Assert.Equal(NfsStatus.Ok, await ReadAsync(file, Alice));
            await PassUntilAsync(() => waiting.IsCompleted);
            Assert.Equal(NfsStatus.Delay, await waiting);
        }
        finally
        {
            stall.SetResult();
        }

        await Rig.UntilAsync("it was refused", async () => await ReadAsync(file, Bob, LastGroup) == NfsStatus.Access);
    }

    [Fact]
    public async Task While_the_name_service_fails_its_last_answer_holds_and_the_log_says_so()
    {
        var file = await GroupFileAsync();
        await ReadAsync(file, Alice);
        names.Ready = Task.FromException(new IOException("no directory server"));
        await PassAsync(TimeSpan.FromMinutes(1));

        Assert.Equal((NfsStatus.Ok, NfsStatus.Delay), (await ReadAsync(file, Alice), await ReadAsync(file, Bob)));
        Assert.Single(Log.Lines, line => line.Contains("The name service is failing (no directory server)"));
    }

    [Theory]
    [InlineData(null, "alice@anywhere", "staff@anywhere", "1000 100")]
    [InlineData(null, "7", "8@anywhere", "7 8")]
    [InlineData(null, "12345@anywhere", "12345", "5000 12345")]
    [InlineData("example.org", "bob@EXAMPLE.org", "staff@example.org", "1001 100")]
    [InlineData("example.org", "bob@other.org", "100", null)]
    [InlineData(null, "nemo@anywhere", "100", null)]
    [InlineData(null, "alice", "100", null)]
    [InlineData(null, "7", "alice@anywhere", null)]
    [InlineData(null, "4294967295", "100", null)]
    public async Task Owners_are_taken_as_names_or_numbers_at_create_and_later_and_told_as_numbers(
        string? domain, string owner, string group, string? expected)
    {
        await ReconfigureAsync(options => options with { OwnerDomain = domain });
        var (client, file) = (await ConnectAsync(1), await FileAsync());
        var given = new Attributes4([Attributes4.Owner, Attributes4.OwnerGroup], WireValues.Encode(owner, group));
        var (create, get) = (new OpenHow { Creation = [CreateHow.Guarded, given.Words] }, Ops.GetAttr(given.Numbers));

        Reply4[] replies =
        [
            await client.OnAsync(file, Ops.SetAttr(StateId4.Anonymous, given), get),
            await client.OnAsync(Root, client.Open(create, OpenClaim.Name, "new"), get),
        ];

        Assert.All(replies, reply => Assert.Equal(expected ?? $"{NfsStatus.BadOwner}", Owners(reply)));
        Assert.Equal(expected is not null, (await V3.LookupAsync(Root, "new")).Status == NfsStatus.Ok);
    }

    [Fact]
    public void The_system_s_name_service_knows_root_and_nobody_who_is_not_there()
    {
        var system = SystemNames.Instance;

        Assert.Equal((0u, 0u), (system.FindUserId("root"), system.FindGroupId("root")));
        Assert.Equal(("root", "root"), (system.FindUserName(0), system.FindGroupName(0)));
        Assert.Contains(0u, system.FindAccount("root")!.Groups);
        Assert.Null(system.FindAccount("root\0and more"));
    }

    private static string Owners(Reply4 reply) =>
        reply.Status == NfsStatus.Ok && reply.Get<Attributes4>().Reader is var values
            ? $"{values.ReadString()} {values.ReadString()}"
            : $"{reply.Status}";

    private async Task<Handle> GroupFileAsync() =>
        (await V3.CreateAsync(Root, "file", new() { Mode = UnixFileMode.GroupRead, Gid = LastGroup })).Value.Handle;

    private async Task<NfsStatus> ReadAsync(Handle file, uint uid, params uint[] groups) =>
        (await V3.As(uid, Staff, groups).ReadAsync(file, 0, 1)).Status;
}

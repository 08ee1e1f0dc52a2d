using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.Attributes4;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class ReferralTests : ServerTests
{
    private static readonly Op[] ToParent = [Ops.PutRootFh, Ops.Lookup("teams")];
    private static readonly Op[] ToAbsent = [.. ToParent, Ops.Lookup("a")];

    public ReferralTests() => Options = Options with { Referrals = [new("/teams/a", "other", "/export/x")] };

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task An_absent_file_system_offers_only_its_location_its_fsid_and_where_it_is_mounted(uint minor)
    {
        var client = await ConnectAsync(minor);
        var present = (await client.SendAsync([.. ToParent, Ops.GetAttr(Fsid)])).Get<Attributes4>();

        var wanted = Ops.GetAttr(Size, Fsid, RdAttrError, FsLocations, Mode, MountedOnFileId);
        var absent = (await client.SendAsync([.. ToAbsent, wanted])).Get<Attributes4>();

        Assert.Equal([Fsid, FsLocations, MountedOnFileId], absent.Numbers);
        Assert.NotEqual(present.Values, absent.Values[..16]);
        Assert.Equal(WireValues.Encode(2, "teams", "a", 1, 1, "other", 2, "export", "x"), absent.Values[16..^8]);
    }

    [Fact]
    public async Task Anything_else_in_an_absent_file_system_has_moved()
    {
        var client = await ConnectAsync(1);
        Op[] others =
        [
            Ops.GetAttr(Fsid, MountedOnFileId, RdAttrError), Ops.GetFh, Ops.Lookup("x"), Ops.LookupP, Ops.MkDir("x"),
            Ops.ReadDir(0, 4096, FsLocations), Ops.Verify(Of(Size, 0UL)),
            client.Open(OpenHow.Unchecked, OpenClaim.Name, "x"),
        ];

        foreach (var op in others)
        {
            Assert.True(await client.SendAsync([.. ToAbsent, op]) is { Status: NfsStatus.Moved, Results.Count: 5 });
        }
    }

    [Fact]
    public async Task A_listing_of_the_parent_reports_it_in_its_entry_and_fails_only_if_it_cannot()
    {
        var client = await ConnectAsync(0);
        await client.SendAsync([.. ToParent, Ops.MkDir("b")]);
        Task<Reply4> ListAsync(params int[] numbers) => client.SendAsync([.. ToParent, Ops.ReadDir(0, 4096, numbers)]);

        var withError = (await ListAsync(Size, RdAttrError, MountedOnFileId)).Get<Listing4>().Entries;
        var withLocation = (await ListAsync(Size, FsLocations)).Get<Listing4>().Entries;
        var withBoth = (await ListAsync(RdAttrError, FsLocations)).Get<Listing4>().Entries;

        Assert.Equal([RdAttrError, MountedOnFileId], withError[0].Attributes.Numbers);
        Assert.Equal((uint)NfsStatus.Moved, withError[0].Attributes.Reader.ReadUInt32());
        Assert.Equal([Size, RdAttrError, MountedOnFileId], withError[1].Attributes.Numbers);
        Assert.Equal([FsLocations], withLocation[0].Attributes.Numbers);
        Assert.Equal((uint)NfsStatus.Ok, withBoth[0].Attributes.Reader.ReadUInt32());
        Assert.True(await ListAsync(Size, Fsid) is { Status: NfsStatus.Moved, Rest: [] });
    }

    [Fact]
    public async Task No_client_can_remove_or_rename_a_referral()
    {
        var parent = (await V3.MountAsync("/teams")).Value;

        Assert.Equal(NfsStatus.Access, (await V3.RmDirAsync(parent, "a")).Status);
        Assert.Equal(
            NfsStatus.Access, (await (await ConnectAsync(1)).OnAsync(parent, Ops.SaveFh, Ops.Rename("a", "b"))).Status);
    }

    [Theory]
    [InlineData("/file/below", "'file' is a file")]
    [InlineData("/", "is the root")]
    public async Task A_path_that_cannot_be_a_referral_stops_the_start_with_the_reason(string path, string reason)
    {
        await FileAsync();

        var refusal = await Assert.ThrowsAsync<IOException>(
            () => ReconfigureAsync(options => options with { Referrals = [new(path, "other")] }));

        Assert.Contains(reason, refusal.Message);
    }
}

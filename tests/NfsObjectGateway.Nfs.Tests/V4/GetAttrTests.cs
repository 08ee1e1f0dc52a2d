using NfsObjectGateway.Testing.Wire;
using static NfsObjectGateway.Testing.Wire.Attributes4;

namespace NfsObjectGateway.Nfs.Tests.V4;

public sealed class GetAttrTests : ServerTests
{
    /// <summary>The attributes that RFC 7530 requires (section 5.6).</summary>
    private static readonly int[] Required = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 19];

    /// <summary>What Linux asks for in GETATTR, FSINFO, STATFS, PATHCONF and READDIR.</summary>
    private static readonly int[] Recommended =
        [16, 17, 20, 21, 22, 23, 24, 27, 28, 29, 30, 31, 33, 35, 36, 37, 41, 42, 43, 44, 45, 47, 51, 52, 53, 55];

    [Theory]
    [InlineData(0u)]
    [InlineData(1u, SuppAttrExclCreat)]
    [InlineData(2u, SuppAttrExclCreat, CloneBlockSize, XattrSupport)]
    public async Task Required_and_usual_attributes_are_supported_and_come_in_order(uint minor, params int[] added)
    {
        var (client, file) = (await ConnectAsync(minor), await FileAsync());
        async Task<Attributes4> GetAsync(params int[] numbers) =>
            (await client.OnAsync(file, Ops.GetAttr(numbers))).Get<Attributes4>();

        var supported = ReadBitmap((await GetAsync(SupportedAttrs)).Reader);
        Assert.Empty(Required.Concat(Recommended).Concat(added).Except(supported));

        int[] readable = [.. supported.Except([TimeAccessSet, TimeModifySet, ModeUmask])];
        var singles = new List<byte>();
        foreach (var number in readable)
        {
            singles.AddRange((await GetAsync(number)).Values);
        }

        Assert.Equal(readable, (await GetAsync(readable)).Numbers);
        Assert.Equal(singles, (await GetAsync(readable)).Values);
        Assert.Equal(
            WireValues.Encode(1, 7UL, 10, 0x1B6, "0"),
            (await GetAsync(Owner, Mode, LeaseTime, Size, Attributes4.Type)).Values);
    }

    [Fact]
    public async Task An_unsupported_attribute_is_left_out_with_no_error_and_the_filehandle_is_kept()
    {
        var (client, file) = (await ConnectAsync(0), await FileAsync());

        const int Unassigned = 200;
        var reply = await client.OnAsync(
            file, Ops.GetAttr(Size, Archive, Mode, SuppAttrExclCreat, Unassigned), Ops.GetFh);

        Assert.Equal([Size, Mode], reply.Get<Attributes4>().Numbers);
        Assert.Equal(WireValues.Encode(7UL, 0x1B6), reply.Get<Attributes4>().Values);
        Assert.Equal(file, reply.Get<Handle>());
    }

    [Fact]
    public async Task An_attribute_that_cannot_be_obtained_fails_the_call_with_no_values()
    {
        var (client, file) = (await ConnectAsync(1), await FileAsync());

        var writeOnly = await client.OnAsync(file, Ops.GetAttr(Size, TimeModifySet));
        var gone =
            await client.OnAsync(
                file, Ops.SaveFh, Ops.PutRootFh, Ops.Remove("file"), new(Code.RestoreFh), Ops.GetAttr(Size));

        Assert.True(writeOnly is { Status: NfsStatus.Inval, Rest: [] });
        Assert.True(gone is { Status: NfsStatus.Stale, Results.Count: 7, Rest: [] });
    }

    [Theory]
    [InlineData(0u)]
    [InlineData(2u)]
    public async Task The_holder_of_a_write_delegation_is_asked_for_size_and_change(uint minor)
    {
        await FileAsync();
        var (holder, file) = await DelegateAsync(minor, writes: true);
        var other = await ConnectAsync(minor, "other");
        var unchanged = await ChangeAndSizeAsync(holder, file.Handle);
        await other.OnAsync(file.Handle, Ops.GetAttr(Mode));
        Assert.Equal(0, holder.Callbacks.Unread);

        holder.Callbacks.Attributes = unchanged;
        Assert.Equal(unchanged, await ChangeAndSizeAsync(other, file.Handle));
        holder.Callbacks.Attributes = (unchanged.Change + 1, 5000);
        var first = await ChangeAndSizeAsync(other, file.Handle);
        var second = await ChangeAndSizeAsync(other, file.Handle);
        var listed = (await other.OnAsync(Root, Ops.ReadDir(0, 4096, Size))).Get<Listing4>().Entries[0];

        Assert.Equal((5000UL, 5000UL, 5000UL), (first.Size, second.Size, listed.Attributes.Reader.ReadUInt64()));
        Assert.True(unchanged.Change < first.Change && first.Change < second.Change);
        Assert.Equal(4, holder.Callbacks.Unread);

        // What the holder writes later has a change attribute that nobody has seen.
        await holder.OnAsync(file.Handle, Ops.Write(file.Id, 0, Noise(9)), Ops.DelegReturn(file.Delegation!.Id));
        Assert.True((await ChangeAndSizeAsync(other, file.Handle)).Change > second.Change);
    }

    [Fact]
    public async Task A_holder_that_cannot_answer_is_recalled_and_the_call_goes_on_when_it_has_returned()
    {
        await FileAsync();
        var (holder, file) = await DelegateAsync(1, writes: true);

        var asking = ChangeAndSizeAsync(await ConnectAsync(1, "other"), file.Handle);
        Assert.Equal(CallbackKind.GetAttr, await holder.Callbacks.NextAsync());
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
        Assert.False(asking.IsCompleted);
        await holder.OnAsync(file.Handle, Ops.Write(file.Id, 0, Noise(99)), Ops.DelegReturn(file.Delegation!.Id));

        Assert.Equal(99UL, (await asking).Size);
    }

    [Fact]
    public async Task A_holder_that_stays_quiet_causes_delay_until_it_has_lost_the_delegation()
    {
        await FileAsync();
        var (holder, file) = await DelegateAsync(0, writes: true);
        var other = await ConnectAsync(1, "other");
        holder.Callbacks.Answers = new TaskCompletionSource().Task;

        var asking = other.OnAsync(file.Handle, Ops.GetAttr(Size));
        Assert.Equal(CallbackKind.GetAttr, await holder.Callbacks.NextAsync());
        await PassAsync(Options.Patience * 3);
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());
        await PassAsync(Options.Patience);
        Assert.True(await asking is { Status: NfsStatus.Delay, Rest: [] });

        await PassAsync(Lease, holder);
        Assert.Equal(7UL, (await ChangeAndSizeAsync(other, file.Handle)).Size);
        Assert.Equal(0, Server.Status().Delegations);
    }

    private static async Task<(ulong Change, ulong Size)> ChangeAndSizeAsync(Nfs4TestClient client, Handle file)
    {
        var values = (await client.OnAsync(file, Ops.GetAttr(Change, Size))).Get<Attributes4>().Reader;
        return (values.ReadUInt64(), values.ReadUInt64());
    }
}

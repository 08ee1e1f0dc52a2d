using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>One file's ACLs through both protocols.</summary>
public sealed class AclTests : ServerTests
{
    private static readonly Acl Shared = AclWire.Parse("user::rw-,user:7:rw-,group::---,mask::r--,other::---");

    [Fact]
    public async Task An_acl_set_over_nfs3_decides_access_follows_chmod_and_shows_over_nfs4()
    {
        var (file, v4) = (await FileAsync(), await ConnectAsync(0));

        Assert.Equal(NfsStatus.Perm, await V3.As(7, 7).SetAclAsync(file, Shared, null));
        Assert.Equal(NfsStatus.Ok, await V3.SetAclAsync(file, Shared, null));

        Assert.Equal((Shared, null), await V3.GetAclAsync(file));
        Assert.Equal(0b110_100_000u, (await V3.GetAttrAsync(file)).Value.Mode);
        Assert.Equal(NfsStatus.Ok, (await V3.As(7, 7).ReadAsync(file, 0, 1)).Status);
        Assert.Equal(NfsStatus.Access, (await V3.As(7, 7).WriteAsync(file, 0, new byte[1])).Status);
        Assert.Equal(NfsStatus.Access, (await V3.As(8, 0).ReadAsync(file, 0, 1)).Status);
        Assert.Equal(
            AclWire.Aces("A::OWNER@:rwatTcCy", "A::7:rtcy", "A::GROUP@:tcy", "A::EVERYONE@:tcy").Values,
            (await v4.OnAsync(file, Ops.GetAttr(Attributes4.AccessList))).Get<Attributes4>().Values);

        await V3.SetAttrAsync(file, new() { Mode = (UnixFileMode)0b110_110_000 });
        Assert.Equal(NfsStatus.Ok, (await V3.As(7, 7).WriteAsync(file, 0, new byte[1])).Status);
    }

    [Fact]
    public async Task A_default_acl_set_over_nfs4_takes_the_place_of_the_umask()
    {
        var client = await ConnectAsync(2);
        async Task<uint> ModeOfNewAsync(string name)
        {
            var asked = Attributes4.Of(Attributes4.ModeUmask, 0b110_110_110, 0b000_111_111);
            var made = await client.OpenAsync(name, new() { Creation = [CreateHow.Guarded, asked.Words] });
            return (await V3.GetAttrAsync(made.Handle)).Value.Mode;
        }

        Assert.Equal(0b110_000_000u, await ModeOfNewAsync("before"));
        var aces = AclWire.Aces("A:fd:OWNER@:rwaDx", "A:fdg:8:rwaDx", "A::EVERYONE@:rx");
        (await client.OnAsync(Root, Ops.SetAttr(StateId4.Anonymous, aces))).Succeeded();

        Assert.Equal(0b110_110_000u, await ModeOfNewAsync("after"));
        var (_, handedDown) = await V3.GetAclAsync(Root);
        Assert.Equal("user::rwx,group::---,group:8:rwx,mask::rwx,other::---", $"{handedDown}");
    }

    [Theory]
    [InlineData("U:S:EVERYONE@:r", nameof(NfsStatus.AttrNotSupp))]
    [InlineData("A:f:7:r", nameof(NfsStatus.AttrNotSupp))]
    [InlineData("A:fdn:7:r", nameof(NfsStatus.AttrNotSupp))]
    [InlineData("D::7:t", nameof(NfsStatus.AttrNotSupp))]
    [InlineData("D::OWNER@:C", nameof(NfsStatus.AttrNotSupp))]
    [InlineData("A::INTERACTIVE@:r", nameof(NfsStatus.BadOwner))]
    public async Task What_posix_cannot_hold_is_refused_and_changes_nothing(string entry, string status)
    {
        var (client, before) = (await ConnectAsync(1), await V3.GetAclAsync(Root));

        var reply = await client.OnAsync(Root, Ops.SetAttr(StateId4.Anonymous, AclWire.Aces(entry, "A::OWNER@:rx")));

        Assert.Equal((status, before), ($"{reply.Status}", await V3.GetAclAsync(Root)));
    }

    [Fact]
    public async Task The_longest_acls_are_kept_and_a_longer_or_invalid_one_is_refused()
    {
        var named = Enumerable.Range(100, Acl.MostEntries - 4).Select(id => new AclEntry(AclTag.User, 0, (uint)id));
        var longest = Acl.TryMake([.. Shared.Entries.Where(entry => !entry.IsNamed), .. named]);
        var tooMany = AclWire.Aces([.. Enumerable.Range(1, Acl.MostEntries).Select(id => $"A::{id}:r")]);
        object[] lone = [1, 1, AclTag.Owner, 0, Access.All];

        Assert.Equal(NfsStatus.Ok, await V3.SetAclAsync(Root, longest, longest));
        var client = await ConnectAsync(1);
        Assert.Equal(NfsStatus.NoSpc, (await client.OnAsync(Root, Ops.SetAttr(StateId4.Anonymous, tooMany))).Status);
        var invalid = await V3.CallAsync(AclWire.Program, AclWire.SetAcl, Root, AclWire.BothAcls, lone, 0, 0);
        Assert.Equal(NfsStatus.Inval, (NfsStatus)invalid.ReadUInt32());
        Assert.Equal(NfsStatus.Access, await V3.SetAclAsync(await FileAsync(), Shared, Shared));

        await RestartAsync(loseDisk: true);
        Assert.Equal((longest, longest), await V3.GetAclAsync(Root));
    }

    [Theory]
    [InlineData(3)]
    [InlineData(4)]
    public async Task A_change_waits_until_a_delegation_is_back(int version)
    {
        var (file, v4) = (await FileAsync(), await ConnectAsync(1));
        var (holder, opened) = await DelegateAsync(1, writes: false);
        async Task<NfsStatus> ChangeAsync() => version == 3
            ? await V3.SetAclAsync(file, Shared, null)
            : (await v4.OnAsync(file, Ops.SetAttr(StateId4.Anonymous, AclWire.Aces("A::OWNER@:r")))).Status;

        var change = ChangeAsync();
        Assert.Equal(CallbackKind.Recall, await holder.Callbacks.NextAsync());

        Assert.False(change.IsCompleted);
        (await holder.OnAsync(file, Ops.DelegReturn(opened.Delegation!.Id))).Succeeded();
        Assert.Equal(NfsStatus.Ok, await change);
    }
}

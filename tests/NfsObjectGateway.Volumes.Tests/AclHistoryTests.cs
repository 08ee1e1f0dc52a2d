using NfsObjectGateway.Testing.Wire;
using NfsObjectGateway.Volumes.Trees;

namespace NfsObjectGateway.Volumes.Tests;

/// <summary>ACLs in snapshots, clones and restores.</summary>
public sealed class AclHistoryTests
{
    private static readonly Acl First = AclWire.Parse("user::rwx,user:7:r-x,group::---,mask::r-x,other::---");
    private static readonly Acl Second = AclWire.Parse("user::rwx,group::r--,group:8:rwx,mask::rwx,other::r--");

    [Fact]
    public async Task A_snapshot_a_clone_and_a_restore_have_the_acls_of_their_time()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.SetAsync("d", new() { Acl = new(First), DefaultAcl = new(First) });
        await test.Files.MakeAsync("d/f", attributes: new() { Mode = Octal("777") });
        await test.CheckpointAsync();
        await test.Volume.CreateSnapshotAsync("early", Cancel);
        await test.Files.SetAsync("d", new() { Acl = new(null), DefaultAcl = new(Second) });
        await test.Files.SetAsync("d/f", new() { Acl = new(Second) });
        var (early, source) = (new PastPoint.Named("early"), TreePath.TryParse("d"u8)!.Value);
        var copy = new Blueprint(TreePath.TryParse("copy"u8)!.Value) { Source = source, At = early };
        await test.Volume.Trees.BuildAsync(copy, _ => { }, Cancel);

        await test.RestartAsync(loseDisk: true);

        Assert.Equal((Acl.Of(First.Mode), Second, Second), AclsOf(test.Files, "d"));
        Assert.Equal((First, First, First), AclsOf(test.Files, "copy"));
        await using (var past = await test.OpenPastAsync(early))
        {
            Assert.Equal((First, First, First), AclsOf(past.Files, "d"));
        }

        await test.CrashAsync();
        await Volume.RollBackAsync(test.Options, test.Environment, early, _ => true, null, Cancel);
        await test.OpenAsync();
        Assert.Equal((First, First, First), AclsOf(test.Files, "d"));
    }

    [Fact]
    public async Task No_client_reaches_a_stored_acl_as_an_extended_attribute()
    {
        await using var test = await TestVolume.StartAsync();
        var file = (await test.Files.MakeAsync("f", attributes: new() { Acl = new(First) })).File;
        var name = Utf8("\0acl");

        var set = await test.Files.SetExtendedAttributeAsync(Caller.Root, file, name, Noise(9), default, Cancel);
        var removal = await test.Files.RemoveExtendedAttributeAsync(Caller.Root, file, name, Cancel);

        Assert.DoesNotContain(FileStatus.Ok, new[] { set.Status, removal.Status });
        Assert.Empty(test.Files.ListExtendedAttributes(Caller.Root, file).Value!);
        await test.RestartAsync();
        Assert.Equal(First, test.Files.Stat("f").AccessAcl);
    }

    private static (Acl Directory, Acl? Default, Acl File) AclsOf(IFileSystem files, string path) =>
        (files.Stat(path).AccessAcl, files.Stat(path).Acls?.Default, files.Stat($"{path}/f").AccessAcl);
}

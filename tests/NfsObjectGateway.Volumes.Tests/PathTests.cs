namespace NfsObjectGateway.Volumes.Tests;

public sealed class PathTests
{
    [Fact]
    public async Task A_file_is_named_by_where_it_is_now_and_a_removed_one_not_at_all()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("a", FileType.Directory);
        var moved = (await test.Files.MakeAsync("a/line\nend")).File;
        var removed = (await test.Files.MakeAsync("gone")).File;

        await test.Files.RenameAsync("a", "b");
        await test.Files.RemoveAsync("gone");
        await test.Files.MakeAsync("gone");

        var paths = test.Files.PathsOf([test.Files.Root, moved, removed]);
        Assert.Equal(["/", @"/b/line\x0aend"], paths.Values.Order());
        Assert.Equal($"(inode {removed.Inode.Value})", paths.Show(removed));
    }

    [Fact]
    public async Task After_a_restart_a_search_finds_the_names_in_bounded_steps_that_go_on_from_each_other()
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = new() { ExtentsInStep = 2 } });
        await test.Files.MakeAsync("d", FileType.Directory);
        var last = default(FileId);
        for (var file = 0; file < 400; file++)
        {
            last = (await test.Files.MakeAsync($"d/{file}")).File;
        }

        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync();

        Assert.Empty(test.Files.PathsOf([last]));
        Assert.Equal("/d/399", test.Files.PathsOf([last])[last]);
    }
}

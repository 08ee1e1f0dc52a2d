using NfsObjectGateway.Volumes.Metadata;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class ConsistencyCheckTests
{
    // The inodes are the root (1), the directory d (2), and its files large (3) and small (4).
    [Theory]
    [InlineData("UPDATE inodes SET parent = 2 WHERE id = 1", 1, "is the root")]
    [InlineData("DELETE FROM inodes WHERE id = 3", 3, "a name but no inode")]
    [InlineData("UPDATE entries SET directory = 3 WHERE inode = 4", 3, "is not a directory")]
    [InlineData("UPDATE inodes SET next_cookie = 4 WHERE id = 2", 2, "will give out again")]
    [InlineData("UPDATE entries SET cookie = 3", 2, "two entries with one cookie")]
    [InlineData("UPDATE inodes SET links = 2 WHERE id = 3", 3, "differs from its names")]
    [InlineData("UPDATE inodes SET links = 3 WHERE id = 2", 2, "differs from its subdirectories")]
    [InlineData("UPDATE inodes SET parent = 2 WHERE id = 2", 2, "wrong parent")]
    [InlineData("UPDATE entries SET directory = 2, cookie = 9 WHERE inode = 2", 4, "cannot be reached")]
    [InlineData("UPDATE inodes SET size = 1 WHERE id = 3", 3, "beyond its end")]
    [InlineData("UPDATE extents SET inode = 3, offset = 1 WHERE inode = 4", 3, "overlap")]
    [InlineData("INSERT INTO splices VALUES (3, 0, 1, 9, 0)", 3, "source is missing")]
    [InlineData("UPDATE inodes SET type = 9 WHERE id = 3", 3, "impossible attributes")]
    [InlineData("DELETE FROM chunks", 3, "no stored data")]
    [InlineData("DELETE FROM inlines", 4, "no stored data")]
    [InlineData("UPDATE inodes SET used = 1 WHERE id = 3", 3, "space figures")]
    [InlineData("INSERT INTO extended_attributes VALUES (9, x'00', x'00')", 9, "attributes but no inode")]
    [InlineData("DELETE FROM inodes WHERE id = 3", null, "The counter Files")]
    [InlineData("UPDATE extents SET length = 1", null, "The counter UsedBytes")]
    [InlineData("DELETE FROM inlines", null, "The counter InlineBytes")]
    [InlineData("UPDATE chunks SET live = 1", null, "The live bytes")]
    public async Task A_broken_rule_is_found_with_its_file(string damage, int? inode, string problem)
    {
        await using var test = await TestVolume.StartAsync(
            options => options with { Tuning = new() { MaintenanceInterval = TimeSpan.FromHours(1) } });
        await test.Files.MakeAsync("d", FileType.Directory);
        await test.Files.SaveAsync("d/large", Noise(300 * KiB));
        await test.Files.SaveAsync("d/small", Noise(10));
        await test.CrashAsync();
        var path = Path.Combine(test.Options.DataDirectory, "metadata", "metadata.db");
        Assert.Empty(Check(path));

        using (var database = new Database(path))
        {
            database.Execute(damage);
        }

        Assert.Contains(Check(path), finding => finding.Inode?.Value == inode && finding.Problem.Contains(problem));
    }

    private static List<Finding> Check(string path)
    {
        using var metadata = MetadataStore.Open(path, new MemoryBudget(MiB));
        return [.. metadata.NewCheck().Run()];
    }
}

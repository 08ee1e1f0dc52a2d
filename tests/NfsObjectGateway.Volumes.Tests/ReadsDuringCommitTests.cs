using NfsObjectGateway.Volumes.Tests.Simulation;

namespace NfsObjectGateway.Volumes.Tests;

public sealed class ReadsDuringCommitTests
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(1);

    [Fact]
    public async Task While_sqlite_commits_other_files_are_read_and_the_changed_ones_wait_for_their_new_state()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("quiet", FileType.Directory);
        await test.Files.MakeAsync("busy", FileType.Directory);
        await test.Files.SaveAsync("quiet/small", Noise(100));
        await test.Files.SaveAsync("quiet/large", Noise(MiB));
        await test.RestartAsync();
        var files = test.Files;
        using var release = new ManualResetEventSlim();
        var committing = HoldUpCommits(test, release);
        try
        {
            // It may be the commit that is held up which answers this call.
            var making = Task.Run(() => files.MakeAsync("busy/new"), Cancel);
            await committing.WaitAsync(Patience, Cancel);
            var changed = Task.Run(() => files.Names("busy"), Cancel);

            await Task.Run(() => ReadQuietFilesAsync(files), Cancel).WaitAsync(Patience, Cancel);

            Assert.False(changed.IsCompleted);
            release.Set();
            await making;
            Assert.Equal(["new"], await changed);
            Assert.True(test.Volume.Status.LockHeld > TimeSpan.Zero);
        }
        finally
        {
            FullDisk.BeforeWrite = null;
            release.Set();
        }
    }

    private static async Task ReadQuietFilesAsync(IFileSystem files)
    {
        Assert.Equal(["large", "small"], files.Names("quiet").Order());
        await files.AssertHoldsAsync("quiet/small", Noise(100));
        await files.AssertHoldsAsync("quiet/large", Noise(MiB));
    }

    /// <returns>Completes once the commit that holds the new file has begun to write.</returns>
    private static Task HoldUpCommits(TestVolume test, ManualResetEventSlim release)
    {
        var committing = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var (volume, before) = (test.Volume, test.Volume.Status.Files);
        FullDisk.BeforeWrite = path =>
        {
            // This runs on the thread that commits, which holds the volume's lock.
            if (path == $"{test.Options.DataDirectory}/metadata/metadata.db-wal" && volume.Status.Files > before)
            {
                committing.TrySetResult();
                release.Wait();
            }
        };
        return committing.Task;
    }
}

using Microsoft.Extensions.Time.Testing;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

public sealed class UploadWindowTests
{
    private const int Chunk = 8 << 20;

    private readonly FakeTimeProvider time = new();
    private readonly UploadWindow window;

    public UploadWindowTests() => window = new UploadWindow(time);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task On_a_slow_link_chunks_go_one_at_a_time(bool firstLands)
    {
        var uploads = Queue(4);
        Assert.Equal([true, true, false, false], uploads.Select(upload => upload.HasBegun));

        time.Advance(TimeSpan.FromSeconds(134));
        await uploads[0].EndAsync(firstLands);
        await uploads[1].EndAsync(firstLands);

        await Rig.UntilAsync("the third began", () => uploads[2].HasBegun);
        Assert.False(uploads[3].HasBegun);
    }

    [Fact]
    public async Task On_a_fast_link_the_first_chunk_to_land_lets_all_others_go()
    {
        var uploads = Queue(32);

        time.Advance(TimeSpan.FromSeconds(0.2));
        await uploads[0].EndAsync(lands: true);

        await Rig.UntilAsync("all began", () => uploads.TrueForAll(upload => upload.HasBegun));
    }

    [Fact]
    public async Task An_upload_that_is_cancelled_while_it_waits_takes_no_room()
    {
        var first = Queue(2);
        using var giveUp = new CancellationTokenSource();
        var cancelled = window.RunAsync(Chunk, () => Task.CompletedTask, giveUp.Token);
        var later = Queue(1)[0];

        await giveUp.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        await first[0].EndAsync(lands: false);

        await Rig.UntilAsync("the later one began", () => later.HasBegun);
    }

    private List<Upload> Queue(int count) => [.. Enumerable.Range(0, count).Select(_ => new Upload(window))];

    private sealed class Upload
    {
        private readonly TaskCompletionSource answer = new();
        private readonly Task run;
        private volatile bool hasBegun;

        public Upload(UploadWindow window) => run = window.RunAsync(Chunk, SendAsync, CancellationToken.None);

        public bool HasBegun => hasBegun;

        public Task EndAsync(bool lands)
        {
            if (lands)
            {
                answer.SetResult();
                return run;
            }

            answer.SetException(new IOException());
            return Assert.ThrowsAsync<IOException>(() => run);
        }

        private Task SendAsync()
        {
            hasBegun = true;
            return answer.Task;
        }
    }
}

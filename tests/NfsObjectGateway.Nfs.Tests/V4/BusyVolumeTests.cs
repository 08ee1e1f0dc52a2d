using NfsObjectGateway.Testing.Rigs;
using NfsObjectGateway.Testing.Wire;

namespace NfsObjectGateway.Nfs.Tests.V4;

/// <remarks>Every other test also fails if a thread takes the volume's lock while it holds the state lock.</remarks>
public sealed class BusyVolumeTests : ServerTests
{
    private readonly PausingClock clock = new();

    public BusyVolumeTests() => Volume.Environment = Volume.Environment with { Time = clock };

    [Fact]
    public async Task Leases_are_renewed_while_a_call_holds_the_volumes_lock_and_others_wait_for_it()
    {
        await FileAsync();
        var (silent, opener) = (await ConnectAsync(1, "silent"), await ConnectAsync(1, "opener"));
        Nfs4TestClient[] renewing = [await ConnectAsync(0, "a"), await ConnectAsync(1, "b")];
        await silent.OpenAsync("file");

        clock.PauseNextCall();
        var change = V3.MkDirAsync(Root, "slow");
        try
        {
            await Rig.UntilAsync("the change had the lock", () => clock.IsPausing);
            var opening = opener.TryOpenAsync("file");

            // Meanwhile the silent client's record has to be erased, which needs the volume too.
            await Task.Run(() => PassAsync(Lease * 2, renewing), Cancellation).WaitAsync(Rig.Patience, Cancellation);

            Assert.False(opening.IsCompleted);
            Assert.Equal(2, Server.Status().Clients.Count(client => client is { Name: "a" or "b", IsSilent: false }));
        }
        finally
        {
            clock.Resume();
        }

        Assert.Equal(NfsStatus.Ok, (await change).Status);
    }

    /// <summary>A change reads the time of day under the volume's lock, so this clock can keep it there.</summary>
    private sealed class PausingClock : TimeProvider
    {
        private readonly TaskCompletionSource resumed = new();
        private volatile bool pauses;
        private volatile bool isPausing;

        public bool IsPausing => isPausing;

        public void PauseNextCall() => pauses = true;

        public void Resume() => resumed.SetResult();

        public override DateTimeOffset GetUtcNow()
        {
            if (pauses && Thread.CurrentThread.Name == "rpc")
            {
                isPausing = true;
                resumed.Task.Wait();
            }

            return base.GetUtcNow();
        }
    }
}

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>Bounds how many tasks do something at once, first come first served.</summary>
internal sealed class Slots
{
    private readonly RankedLock gate = new(LockRank.Slots);
    private readonly Condition freed;
    private int free;

    public Slots(int count, Lifetime lifetime)
    {
        free = count;
        freed = lifetime.NewCondition(gate);
    }

    public async ValueTask<Slot> TakeAsync(CancellationToken cancellation = default)
    {
        await freed.UntilAsync(TryTake, cancellation);
        return new Slot(this);
    }

    private bool TryTake()
    {
        if (free == 0)
        {
            return false;
        }

        free--;
        return true;
    }

    internal readonly struct Slot(Slots owner) : IDisposable
    {
        public void Dispose()
        {
            using (owner.gate.Enter())
            {
                owner.free++;
                owner.freed.Pulse();
            }
        }
    }
}

namespace NfsObjectGateway.Volumes.Runtime;

/// <summary>A guest needs what only the lock's holder may use. It has changed nothing, and starts over.</summary>
internal sealed class NeedsLockException() : Exception("This step has to wait for the lock.");

/// <summary>Lets readers, one at a time, at what a lock guards while its holder touches none of it.</summary>
internal sealed class SideDoor
{
    private readonly Lock guest = new();
    private volatile bool isOpen;

    /// <summary>Whether this thread has come in by this door.</summary>
    public bool IsGuest => guest.IsHeldByCurrentThread;

    /// <summary>For the lock's holder. No guest is inside when this returns.</summary>
    public void OpenDuring(Action work)
    {
        isOpen = true;
        try
        {
            work();
        }
        finally
        {
            isOpen = false;
            guest.Enter();
            guest.Exit();
        }
    }

    public bool TryEnter()
    {
        if (!isOpen)
        {
            return false;
        }

        guest.Enter();
        if (isOpen)
        {
            return true;
        }

        guest.Exit();
        return false;
    }

    public void Exit() => guest.Exit();

    /// <summary>A guest that waited for the lock would wait for ever, as its holder waits for the guest.</summary>
    public void RefuseGuest()
    {
        if (IsGuest)
        {
            throw new NeedsLockException();
        }
    }
}

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Gives calls their moments.</summary>
internal sealed class Clock(TimeProvider time, uint epoch)
{
    public TimeProvider Time => time;

    public Moment Now => new(Timestamp.From(time.GetUtcNow()), epoch);
}

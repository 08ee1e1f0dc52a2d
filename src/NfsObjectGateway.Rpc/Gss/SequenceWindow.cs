using System.Collections;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>Lets each call of a context in once, though not in order (RFC 2203, section 5.3.3.1).</summary>
internal sealed class SequenceWindow
{
    /// <summary>Far more than a client has in flight, as its connections overtake each other.</summary>
    public const int Size = 1024;

    private readonly Lock gate = new();
    private readonly BitArray seen = new(Size);
    private long highest = -1;

    /// <returns>False if the number has come before, or is too old to tell.</returns>
    public bool Admit(uint number)
    {
        lock (gate)
        {
            if (number <= highest - Size)
            {
                return false;
            }

            for (var passed = Math.Max(highest + 1, (long)number - Size + 1); passed <= number; passed++)
            {
                seen[(int)(passed % Size)] = false;
            }

            highest = Math.Max(highest, number);
            var isNew = !seen[(int)(number % Size)];
            seen[(int)(number % Size)] = true;
            return isNew;
        }
    }
}

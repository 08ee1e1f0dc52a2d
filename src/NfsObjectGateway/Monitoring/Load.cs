using System.Runtime.InteropServices;

namespace NfsObjectGateway.Monitoring;

/// <summary>What some calls came to.</summary>
internal readonly record struct Load(long Calls, long Errors, long ReadBytes, long WrittenBytes)
{
    /// <summary>Moving this much costs the gateway about as much as answering a call.</summary>
    private const long BytesLikeCall = 16 << 10;

    /// <summary>What the busiest are ranked by.</summary>
    public long Weight => Calls + ((ReadBytes + WrittenBytes) / BytesLikeCall);

    public static Load operator +(Load one, Load other) => new(
        one.Calls + other.Calls,
        one.Errors + other.Errors,
        one.ReadBytes + other.ReadBytes,
        one.WrittenBytes + other.WrittenBytes);

    public static Load Of(in LoadSample call) => new(1, call.IsFailure ? 1 : 0, call.BytesRead, call.BytesWritten);
}

/// <summary>Adds up load by key. Not thread-safe.</summary>
/// <remarks>Once it is full it counts for the keys that it has, and takes as many more for large transfers.</remarks>
internal sealed class LoadTable<TKey>(int capacity)
    where TKey : notnull
{
    private readonly Dictionary<TKey, Load> loads = [];

    public IReadOnlyDictionary<TKey, Load> All => loads;

    public bool IsFull => loads.Count >= capacity;

    public void Add(TKey key, Load load)
    {
        if (!IsFull || loads.ContainsKey(key) || (load.Weight > load.Calls && loads.Count < 2 * capacity))
        {
            CollectionsMarshal.GetValueRefOrAddDefault(loads, key, out _) += load;
        }
    }

    public void Keep(IReadOnlySet<TKey> keys)
    {
        foreach (var key in loads.Keys.Where(key => !keys.Contains(key)).ToList())
        {
            loads.Remove(key);
        }
    }

    public void Clear() => loads.Clear();
}

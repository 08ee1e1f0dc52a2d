using System.Collections.Immutable;

namespace NfsObjectGateway.MemoryS3;

/// <summary>The objects by key. A page of a listing costs about as much however many there are.</summary>
internal sealed class ObjectTable
{
    private readonly Lock gate = new();
    private readonly Dictionary<string, StoredObject> objects = [];
    private ImmutableSortedSet<string> keys = ImmutableSortedSet.Create<string>(StringComparer.Ordinal);

    public long Bytes
    {
        get
        {
            lock (gate)
            {
                return objects.Values.Sum(stored => stored.Length);
            }
        }
    }

    public StoredObject? Find(string key)
    {
        lock (gate)
        {
            return objects.GetValueOrDefault(key);
        }
    }

    public void Put(string key, StoredObject stored)
    {
        lock (gate)
        {
            objects[key] = stored;
            keys = keys.Add(key);
        }
    }

    public bool TryAdd(string key, StoredObject stored)
    {
        lock (gate)
        {
            keys = keys.Add(key);
            return objects.TryAdd(key, stored);
        }
    }

    public void Remove(string key)
    {
        lock (gate)
        {
            objects.Remove(key);
            keys = keys.Remove(key);
        }
    }

    /// <summary>The objects in the order of their keys, from the first whose key is not less than this.</summary>
    public IEnumerable<(string Key, StoredObject Object)> From(string first)
    {
        var sorted = keys;
        var found = sorted.IndexOf(first);
        for (var index = found < 0 ? ~found : found; index < sorted.Count; index++)
        {
            if (Find(sorted[index]) is { } stored)
            {
                yield return (sorted[index], stored);
            }
        }
    }
}

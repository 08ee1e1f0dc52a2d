namespace NfsObjectGateway.Volumes.Bucket;

/// <summary>Mends the two tiny objects on which a whole volume rests, by trying each bit in turn.</summary>
internal static class BitFlips
{
    private const int LongestObject = 256;

    /// <summary>Reads what an object held before one of its bits flipped.</summary>
    /// <param name="read">Gives null for bytes that fail their check.</param>
    public static T? Undo<T>(byte[] stored, Func<byte[], T?> read)
        where T : class
    {
        for (var bit = 0; stored.Length <= LongestObject && bit < stored.Length * 8; bit++)
        {
            var candidate = stored.ToArray();
            candidate[bit / 8] ^= (byte)(1 << (bit % 8));
            if (read(candidate) is { } found)
            {
                return found;
            }
        }

        return null;
    }
}

namespace NfsObjectGateway.Volumes.Files;

/// <summary>A set of files that takes about a bit for each, where their numbers lie close together.</summary>
internal sealed class InodeSet
{
    private const int BitsInWord = 64;

    private readonly Dictionary<long, ulong> words = [];

    public bool Contains(InodeId file) => (words.GetValueOrDefault(file.Value / BitsInWord) & BitOf(file)) != 0;

    /// <returns>False if it was there already.</returns>
    public bool Add(InodeId file)
    {
        var isNew = !Contains(file);
        words[file.Value / BitsInWord] = words.GetValueOrDefault(file.Value / BitsInWord) | BitOf(file);
        return isNew;
    }

    private static ulong BitOf(InodeId file) => 1UL << (int)(file.Value % BitsInWord);
}

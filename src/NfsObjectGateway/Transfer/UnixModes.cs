namespace NfsObjectGateway.Transfer;

/// <summary>A file's type and permissions as one number, as in <c>stat</c>.</summary>
internal static class UnixModes
{
    private const int TypeShift = 12;

    private static readonly Dictionary<FileType, (uint Bits, char Letter)> Types = new()
    {
        [FileType.Fifo] = (1, 'p'),
        [FileType.CharacterDevice] = (2, 'c'),
        [FileType.Directory] = (4, 'd'),
        [FileType.BlockDevice] = (6, 'b'),
        [FileType.Regular] = (8, '-'),
        [FileType.SymbolicLink] = (10, 'l'),
        [FileType.Socket] = (12, 's'),
    };

    public static uint BitsOf(FileType type) => Types[type].Bits << TypeShift;

    /// <returns>Null if it names none.</returns>
    public static FileType? TypeOf(uint mode) =>
        Types.Keys.Cast<FileType?>().FirstOrDefault(type => Types[type!.Value].Bits == mode >> TypeShift);

    public static UnixFileMode PermissionsOf(uint mode) => (UnixFileMode)mode & Inode.ModeBits;

    /// <summary>As <c>ls -l</c> shows it.</summary>
    public static string Show(FileType type, UnixFileMode mode)
    {
        var letters = "rwxrwxrwx".Select((letter, at) => ((int)mode & (256 >> at)) != 0 ? letter : '-').ToArray();
        void Mark(UnixFileMode bit, int at, char letter)
        {
            if (mode.HasFlag(bit))
            {
                letters[at] = letters[at] == 'x' ? letter : char.ToUpperInvariant(letter);
            }
        }

        Mark(UnixFileMode.SetUser, 2, 's');
        Mark(UnixFileMode.SetGroup, 5, 's');
        Mark(UnixFileMode.StickyBit, 8, 't');
        return Types[type].Letter + new string(letters);
    }
}

namespace NfsObjectGateway.Volumes.Files;

internal static class FileLimits
{
    public const int NameLength = 255;
    public const int SymbolicLinkLength = 4095;
    public const uint Links = 65000;
    public const long FileSize = long.MaxValue;

    /// <summary>The most bytes in one read or write.</summary>
    public const int Transfer = 1 << 20;

    public const int ExtendedAttributeValue = 64 << 10;
    public const int ExtendedAttributeCount = 2048;

    /// <summary>The names and values of one file's extended attributes together.</summary>
    public const int ExtendedAttributeBytes = 1 << 20;
}

using System.Text;

namespace NfsObjectGateway.Storage;

/// <summary>Keys sort by their UTF-8 bytes, as in S3.</summary>
internal static class KeyOrder
{
    public static bool IsAfter(string key, string? after) =>
        after is null || Encoding.UTF8.GetBytes(key).SequenceCompareTo(Encoding.UTF8.GetBytes(after)) > 0;
}

using System.IO.Hashing;
using System.Text;
using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Transfer;

/// <summary>Remembers, in the user's cache directory, which version an export wrote to which local file.</summary>
/// <remarks>
/// A file's own attributes cannot tell that: two versions can agree in all of them. So each line is a hash of the
/// version with the local file's number and ctime, and any later change to either side matches no line. A ledger that
/// is lost or cannot be kept costs only the time to write everything again.
/// </remarks>
internal sealed class ExportLedger : IDisposable
{
    private readonly HashSet<ulong> earlier = [];
    private readonly List<ulong> current = [];
    private readonly FileStream? file;

    public ExportLedger(string destination)
    {
        Name = $"{XxHash3.HashToUInt64(Encoding.UTF8.GetBytes(LocalFiles.WithoutLinks(destination))):x16}";
        file = TryOpen(Name);
        var line = new byte[sizeof(ulong)];
        while (file?.ReadAtLeast(line, line.Length, throwOnEndOfStream: false) == line.Length)
        {
            earlier.Add(BitConverter.ToUInt64(line));
        }

        file?.SetLength(file.Length - (file.Length % line.Length));
    }

    /// <summary>The same for each export to one destination.</summary>
    public string Name { get; }

    /// <summary>Whether an earlier export wrote this version, and nothing has touched the file since.</summary>
    public bool Holds(TreeEntry entry, LocalStatus status) => Keep(LineOf(entry, status));

    public void Note(TreeEntry entry, LocalStatus status) => Add(LineOf(entry, status));

    /// <summary>Whether the destination was empty when an export first wrote to it.</summary>
    public bool OwnsTop(LocalStatus status) => Keep(Hash(status.Identity.Inode));

    public void NoteTop(LocalStatus status)
    {
        Add(Hash(status.Identity.Inode));
        file?.Flush();
    }

    /// <summary>After a whole export, forgets what that has not met.</summary>
    public void Trim()
    {
        file?.SetLength(0);
        current.ForEach(line => file?.Write(BitConverter.GetBytes(line)));
    }

    public void Dispose() => file?.Dispose();

    private static FileStream? TryOpen(string name)
    {
        var home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile);
        var cache = Environment.GetEnvironmentVariable("XDG_CACHE_HOME") is ['/', ..] set ? set : $"{home}/.cache";
        try
        {
            var folder = Directory.CreateDirectory(Path.Combine(cache, Product.Name)).FullName;
            return File.Open(Path.Combine(folder, $"export-{name}"), FileMode.OpenOrCreate);
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    private static ulong LineOf(TreeEntry entry, LocalStatus status) =>
        Hash(entry.Version(), status.Identity.Inode, status.Size, status.Ctime.Seconds, status.Ctime.Nanoseconds);

    private static ulong Hash(params ReadOnlySpan<long> numbers) =>
        XxHash3.HashToUInt64(System.Runtime.InteropServices.MemoryMarshal.AsBytes(numbers));

    private bool Keep(ulong line)
    {
        if (earlier.Contains(line))
        {
            current.Add(line);
        }

        return earlier.Contains(line);
    }

    private void Add(ulong line)
    {
        current.Add(line);
        file?.Write(BitConverter.GetBytes(line));
    }
}

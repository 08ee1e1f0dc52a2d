using System.Text;

namespace NfsObjectGateway.Configuration;

/// <summary>A file that holds the secret of an encrypted volume, as text or as raw bytes.</summary>
internal static class KeyFile
{
    private const int Shortest = 32;
    private const int Longest = 4096;

    /// <summary>Text is the same key whichever byte-order mark, encoding and line ending an editor gave it.</summary>
    public static byte[] Read(string path)
    {
        var content = new byte[Longest + 1];
        try
        {
            using var file = File.OpenRead(path);
            content = content[..file.ReadAtLeast(content, content.Length, throwOnEndOfStream: false)];
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            throw CommandException.Usage($"The key file cannot be read: {e.Message}");
        }

        using var reader = new StreamReader(new MemoryStream(content), Encoding.UTF8, true);
        var text = reader.ReadToEnd().ReplaceLineEndings("\n").Trim();
        var key = text.All(letter => letter is '\n' or (>= ' ' and <= '~')) ? Encoding.ASCII.GetBytes(text) : content;
        if (key.Length < Shortest || content.Length > Longest)
        {
            throw CommandException.Usage(
                $"The key file {path} must hold {Shortest} to {Longest} random bytes or characters. Make one with: "
                + "head -c 32 /dev/urandom | base64");
        }

        return key;
    }
}

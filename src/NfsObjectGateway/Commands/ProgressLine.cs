using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Commands;

/// <summary>Shows progress on standard error: in place on a terminal, else as a line for each change.</summary>
internal sealed class ProgressLine : IDisposable
{
    private const string EraseLine = "\r\e[K";

    private string shown = "";

    public void Show(string text)
    {
        text = Logs.OneLine(text);
        if (text == shown)
        {
            return;
        }

        shown = text;
        Console.Error.Write(Console.IsErrorRedirected
            ? text + "\n"
            : EraseLine + text[..Math.Min(text.Length, Math.Max(Console.WindowWidth, 80) - 1)]);
    }

    /// <summary>Writes a line that stays.</summary>
    public void Interrupt(string text)
    {
        Dispose();
        Console.Error.WriteLine(text);
    }

    public void Dispose()
    {
        if (shown.Length > 0 && !Console.IsErrorRedirected)
        {
            Console.Error.Write(EraseLine);
        }
    }
}

using System.Net.Sockets;
using System.Text;
using NfsObjectGateway.Monitoring;

namespace NfsObjectGateway.Serving;

/// <summary>Tells systemd how far the gateway is, as sd_notify(3) describes. Without systemd it does nothing.</summary>
internal static class Systemd
{
    public static void NotifyProgress(string step) => Notify($"STATUS={Logs.OneLine(step)}");

    public static void NotifyReady(string role) => Notify($"READY=1\nSTATUS={role}");

    public static void NotifyStopping() => Notify("STOPPING=1\nSTATUS=Uploading the rest");

    private static void Notify(string message)
    {
        if (Environment.GetEnvironmentVariable("NOTIFY_SOCKET") is not (['/' or '@', ..] and var address))
        {
            return;
        }

        try
        {
            using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
            socket.SendTimeout = 1000;
            var name = address is ['@', .. var abstractName] ? $"\0{abstractName}" : address;
            socket.SendTo(Encoding.UTF8.GetBytes(message), new UnixDomainSocketEndPoint(name));
        }
        catch (Exception e) when (e is SocketException or ArgumentException)
        {
            // Clients need no systemd, and it reports a start that it never hears of.
        }
    }
}

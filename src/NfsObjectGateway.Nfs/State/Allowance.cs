using System.Net;

namespace NfsObjectGateway.Nfs.State;

/// <summary>Counts something that the server has a limited amount of, and that no one address may use up.</summary>
internal sealed class Allowance(int limit)
{
    private const int Shares = 4;

    private readonly Dictionary<IPAddress, int> byAddress = [];
    private int used;

    /// <summary>Whether the server and an address are both below a part of their limits.</summary>
    public bool HasRoom(IPAddress address, double part = 1) =>
        used < limit * part && byAddress.GetValueOrDefault(address) < limit * part / Shares;

    public void Charge(IPAddress address, int count)
    {
        used += count;
        byAddress[address] = byAddress.GetValueOrDefault(address) + count;
        if (byAddress[address] == 0)
        {
            byAddress.Remove(address);
        }
    }
}

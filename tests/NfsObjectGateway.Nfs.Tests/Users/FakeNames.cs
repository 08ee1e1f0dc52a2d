using System.Collections.Concurrent;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Tests.Users;

/// <summary>A name service that a test can change, stall and break.</summary>
internal sealed class FakeNames : INameService
{
    public const uint Alice = 1000;
    public const uint Bob = 1001;
    public const uint Staff = 100;
    public const uint LastGroup = 2039;

    private int questions;

    public ConcurrentDictionary<string, Account> Accounts { get; } = new()
    {
        ["alice"] = new(Alice, Staff, [Staff, .. Enumerable.Range(2000, 40).Select(gid => (uint)gid)]),
        ["bob"] = new(Bob, Staff, [Staff]),
        ["12345"] = new(5000, Staff, [Staff]),
    };

    /// <summary>Each question waits for this, and fails if it does.</summary>
    public Task Ready { get; set; } = Task.CompletedTask;

    public int Questions => Volatile.Read(ref questions);

    public uint? FindUserId(string name) => FindAccount(name)?.Uid;

    public uint? FindGroupId(string name) => Answer<uint?>(() => name == "staff" ? Staff : null);

    public string? FindUserName(uint uid) => Answer(() => Accounts.FirstOrDefault(user => user.Value.Uid == uid).Key);

    public string? FindGroupName(uint gid) => Answer(() => gid == Staff ? "staff" : null);

    public Account? FindAccount(string name) => Answer(() => Accounts.GetValueOrDefault(name));

    private T Answer<T>(Func<T> find)
    {
        Interlocked.Increment(ref questions);
        Ready.GetAwaiter().GetResult();
        return find();
    }
}

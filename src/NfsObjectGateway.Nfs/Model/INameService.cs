using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Model;

/// <summary>Knows users and groups. Each call may block, and gives null for one that does not exist.</summary>
/// <remarks>A failure is an <see cref="IOException"/>.</remarks>
internal interface INameService
{
    uint? FindUserId(string name);

    uint? FindGroupId(string name);

    string? FindUserName(uint uid);

    string? FindGroupName(uint gid);

    /// <summary>Gives a user with all of its groups.</summary>
    Account? FindAccount(string name);
}

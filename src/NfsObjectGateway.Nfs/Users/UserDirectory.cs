using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Users;

/// <summary>The name service behind its caches. No call here blocks its thread.</summary>
internal sealed class UserDirectory
{
    public UserDirectory(NfsServerOptions options)
    {
        var (threads, names) = (new LookupThreads(options), options.Names);
        AccountsById = new(threads, options, uid => FindAccount(names, uid));
        AccountsByPrincipal = new(threads, options, principal => FindAccount(names, principal));
        Users = new(new(threads, options, names.FindUserId), new(threads, options, names.FindUserName), options);
        Groups = new(new(threads, options, names.FindGroupId), new(threads, options, names.FindGroupName), options);
    }

    public Lookups<uint, Account?> AccountsById { get; }

    public Lookups<KerberosPrincipal, Account?> AccountsByPrincipal { get; }

    public OwnerNames Users { get; }

    public OwnerNames Groups { get; }

    private static Account? FindAccount(INameService names, uint uid) =>
        names.FindUserName(uid) is { } name ? names.FindAccount(name) : null;

    // A directory such as SSSD knows its users by their whole principals, those of trusted realms too.
    private static Account? FindAccount(INameService names, KerberosPrincipal principal) =>
        names.FindAccount(principal.Name) ?? (principal.LocalName is { } local ? names.FindAccount(local) : null);
}

using NfsObjectGateway.Nfs.Users;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Looks a caller's user up before a program runs, where its credential alone does not say enough.</summary>
internal sealed class AccountLookup(IRpcProgram program, Backend backend) : IRpcProgram
{
    public ProgramId Id { get; } = program.Id;

    public ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        if (call.Credential.Principal is { } principal)
        {
            return RunAsync(call, backend.Users.AccountsByPrincipal.GetAsync(principal));
        }

        return call.Credential.Flavor == AuthFlavor.Sys && backend.Exports.Rules.LooksUpGroups(call.Peer.Address)
            ? RunAsync(call, backend.Users.AccountsById.GetAsync(call.Credential.Uid))
            : program.HandleAsync(call);
    }

    private async ValueTask<AcceptStatus> RunAsync(RpcCall call, ValueTask<Answer<Account?>> lookup)
    {
        (call.Account, call.IsAccountLate) = await lookup;
        return await program.HandleAsync(call);
    }
}

using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Says why a call was refused, where its status alone leaves an operator guessing.</summary>
internal sealed class Explanations(IFileSystem files)
{
    public string? Of(RpcCall call, in Target target, CallNotes notes, NfsStatus status, AccessRights withheld)
    {
        if (call.Refusal is { } refusal)
        {
            return refusal;
        }

        return status switch
        {
            NfsStatus.Ok => $"no right to {Verbs(withheld)}: {OfWithheld(call, target, notes, withheld)}",
            NfsStatus.Access or NfsStatus.Perm => OfPermissions(call, target, notes),
            NfsStatus.RoFs => OfReadOnly(target),
            NfsStatus.Stale => "the file has been deleted, or a restore went back to before it was made",
            NfsStatus.DQuot => "a quota over the directory is used up",
            NfsStatus.XDev => "the two lie in different exports, or under different quotas",
            NfsStatus.BadOwner => "the name is not of 'owner-domain', or the gateway's name service lacks it",
            NfsStatus.Grace => "clients are reclaiming their state after a restart",
            _ => null,
        };
    }

    private static string Verbs(AccessRights withheld)
    {
        (AccessRights Right, string Verb)[] verbs =
            [(AccessRights.Read, "read"), (AccessRights.Lookup, "search"), (AccessRights.Modify, "write")];
        return string.Join(" or ", verbs.Where(each => withheld.HasFlag(each.Right)).Select(each => each.Verb));
    }

    private static string Describe(Inode file) =>
        $"the {(file.IsDirectory ? "directory" : "file")} has mode {Convert.ToString((int)file.Mode, 8)} "
        + $"and owner {file.Uid}:{file.Gid}"
        + (file.Acls?.Access is null ? "" : $" and the ACL {file.AccessAcl}");

    private static IEnumerable<string> DescribeUser(RpcCall call, Target target)
    {
        const int MostShown = 32;
        var (claimed, caller) = (call.Credential, target.Caller);
        var groups = caller.Groups.ToArray().Prepend(caller.Gid).Distinct().ToList();
        var more = groups.Count > MostShown ? $" and {groups.Count - MostShown} more" : "";
        yield return $"the user's groups are {string.Join(',', groups.Take(MostShown))}{more}";

        var uid = claimed.Principal is null ? claimed.Uid : call.Account?.Uid;
        if (uid is null)
        {
            yield return $"the name service has no user for {claimed.Principal!.Name}";
        }
        else if (uid != caller.Uid)
        {
            yield return $"'squash' made user {uid} into {caller.Uid}";
        }

        if (claimed.Groups.Length == Credential.MostGroups && target.Rule?.LooksUpGroups == false)
        {
            yield return $"a call carries only {Credential.MostGroups} groups, which 'look-up-groups' makes up for";
        }
    }

    private string OfWithheld(RpcCall call, in Target target, CallNotes notes, AccessRights withheld) =>
        withheld == AccessRights.Modify && target.IsReadOnly ? OfReadOnly(target) : OfPermissions(call, target, notes);

    private string OfReadOnly(in Target target)
    {
        if (target.File.IsPast())
        {
            return "it lies in a snapshot";
        }

        if (target.IsWaypoint)
        {
            return "the directory only leads to 'exports'";
        }

        return files.IsReadOnly ? "this gateway has 'read-only'" : "the export has 'access: ro'";
    }

    private string OfPermissions(RpcCall call, in Target target, CallNotes notes)
    {
        if (target.IsWaypoint)
        {
            return OfReadOnly(target);
        }

        var source = Describe(notes.Name?.Directory ?? notes.Linked ?? target.File, notes.Name?.Name);
        var destination = notes.NewName is var (directory, name) ? Describe(directory, name) : [];
        return string.Join(
            "; ", [.. source, .. destination.Select(fact => $"at the new name {fact}"), .. DescribeUser(call, target)]);
    }

    private IEnumerable<string> Describe(FileId file, ReadOnlyMemory<byte>? name)
    {
        if (files.GetAttributes(file, out var found) == FileStatus.Ok)
        {
            yield return Describe(found!);
        }

        if (name is { } bytes && files.Lookup(Caller.Root, file, bytes.Span).Value is { } entry)
        {
            yield return $"in it {Describe(entry)}";
        }
    }
}

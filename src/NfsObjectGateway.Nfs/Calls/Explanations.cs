using NfsObjectGateway.Nfs.Exports;
using NfsObjectGateway.Rpc;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>Says why a call was refused, where its status alone leaves an operator guessing.</summary>
internal sealed class Explanations(IFileSystem files)
{
    public string? Of(RpcCall call, in Target target, Place? name, NfsStatus status, AccessRights withheld)
    {
        if (call.Refusal is { } refusal)
        {
            return refusal;
        }

        return status switch
        {
            NfsStatus.Ok => $"no right to {Verbs(withheld)}: {OfWithheld(call, target, withheld)}",
            NfsStatus.Access or NfsStatus.Perm => OfPermissions(call, target, name),
            NfsStatus.RoFs => OfReadOnly(target),
            NfsStatus.Stale => "the file has been deleted, or a restore went back to before it was made",
            NfsStatus.DQuot => "a quota over the directory is used up",
            NfsStatus.XDev => "the two lie in different exports, or under different quotas",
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
        + $"and owner {file.Uid}:{file.Gid}";

    private string OfWithheld(RpcCall call, in Target target, AccessRights withheld) =>
        withheld == AccessRights.Modify && target.IsReadOnly ? OfReadOnly(target) : OfPermissions(call, target, null);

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

    private string OfPermissions(RpcCall call, in Target target, Place? name)
    {
        if (target.IsWaypoint)
        {
            return OfReadOnly(target);
        }

        var facts = new List<string>();
        if (files.GetAttributes(name?.Directory ?? target.File, out var file) == FileStatus.Ok)
        {
            facts.Add(Describe(file!));
        }

        if (name is var (directory, bytes) && files.Lookup(Caller.Root, directory, bytes.Span).Value is { } entry)
        {
            facts.Add($"in it {Describe(entry)}");
        }

        var (claimed, caller) = (call.Credential, target.Caller);
        facts.Add($"the user's groups are {string.Join(',', [caller.Gid, .. caller.Groups.ToArray()])}");
        if (claimed.Uid != caller.Uid)
        {
            facts.Add($"'squash' made user {claimed.Uid} into {caller.Uid}");
        }

        return string.Join("; ", facts);
    }
}

using NfsObjectGateway.Nfs.State;
using NfsObjectGateway.Nfs.V4.Attributes;
using NfsObjectGateway.Nfs.V4.Compounds;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V4.Operations;

/// <summary>CREATE, LINK, REMOVE and RENAME.</summary>
internal static class NameOperations
{
    public static async ValueTask<NfsStatus> CreateAsync(Compound compound)
    {
        var arguments = compound.Arguments;
        var file = new NewFile((FileType)byte.CreateSaturating(arguments.ReadUInt32()));
        file = file.Type switch
        {
            FileType.SymbolicLink => file with { Target = arguments.ReadOpaque() },
            FileType.BlockDevice or FileType.CharacterDevice =>
                file with { Device = new(arguments.ReadUInt32(), arguments.ReadUInt32()) },
            _ => file,
        };
        var named = compound.ReadName(out var name);
        var attributes = NewAttributes.Read(arguments, compound.MinorVersion);
        if (file.Type is < FileType.Directory or > FileType.Fifo)
        {
            return NfsStatus.BadType;
        }

        if (file is { Type: FileType.SymbolicLink, Target.IsEmpty: true })
        {
            return NfsStatus.Inval;
        }

        attributes = await attributes.ResolveAsync(compound.Backend.Users, file.Type);
        var status = FirstFault(named, attributes.Status);
        if (status != NfsStatus.Ok)
        {
            return status;
        }

        file = file with { Attributes = attributes.Update };
        var result =
            await compound.Files.CreateAsync(compound.Caller, compound.Target.At(name), file, compound.Cancellation);
        if (result.Status == FileStatus.Ok)
        {
            compound.Reply.WriteChangeInfo(result.Directory);
            NewAttributes.TakenBy(result.File!, attributes.Set, attributes.Update).Write(compound.Reply);
            compound.MoveTo(result.File!.File);
        }

        return result.Status.ToNfs();
    }

    public static async ValueTask<NfsStatus> LinkAsync(Compound compound)
    {
        var named = compound.ReadName(out var name);
        var refusal = FirstFault(compound.RequireSaved(out var file), named);
        (compound.Notes.Linked, compound.Notes.Name, compound.Notes.NewName) =
            (file.File, null, compound.Target.At(name));
        if (refusal != NfsStatus.Ok)
        {
            return refusal;
        }

        using var guard = await compound.GuardAsync(file.File, Intent.Change);
        if (guard.IsRefused)
        {
            return NfsStatus.Delay;
        }

        var isDirectory = compound.GetAttributes(file.File, out var inode) == NfsStatus.Ok && inode.IsDirectory;
        var place = compound.Target.At(name);
        var result = isDirectory
            ? new(FileStatus.IsDirectory)
            : await compound.Files.LinkAsync(compound.Caller, file.File, place, compound.Cancellation);
        return Report(compound, result.Status, result.Directory);
    }

    public static async ValueTask<NfsStatus> RemoveAsync(Compound compound)
    {
        var refusal = compound.ReadName(out var name);
        if (refusal != NfsStatus.Ok)
        {
            return refusal;
        }

        var result = await compound.Backend.RemoveAsync(
            compound.Caller, compound.Target.At(name), RemoveKind.Either, compound.Client, compound.Cancellation);
        return Report(compound, result.Status, result.File);
    }

    public static async ValueTask<NfsStatus> RenameAsync(Compound compound)
    {
        var named = FirstFault(compound.ReadName(out var name), compound.ReadName(out var newName));
        var refusal = FirstFault(compound.RequireSaved(out var from), named);
        (compound.Notes.Name, compound.Notes.NewName) = (from.At(name), compound.Target.At(newName));
        if (refusal != NfsStatus.Ok)
        {
            return refusal;
        }

        var result = await compound.Backend.RenameAsync(
            compound.Caller, from.At(name), compound.Target.At(newName), compound.Client, compound.Cancellation);
        return Report(compound, result.Status, result.From, result.To);
    }

    private static NfsStatus FirstFault(NfsStatus first, NfsStatus second) => first == NfsStatus.Ok ? second : first;

    private static NfsStatus Report(Compound compound, FileStatus status, params ReadOnlySpan<Wcc> directories)
    {
        if (status != FileStatus.Ok)
        {
            return status.ToNfs();
        }

        foreach (var directory in directories)
        {
            compound.Reply.WriteChangeInfo(directory);
        }

        return NfsStatus.Ok;
    }
}

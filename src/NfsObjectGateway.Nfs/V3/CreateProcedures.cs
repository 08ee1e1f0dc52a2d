using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.V3;

/// <summary>CREATE, MKDIR, SYMLINK and MKNOD.</summary>
internal static class CreateProcedures
{
    private static readonly CreateMode[] Modes = [CreateMode.Unchecked, CreateMode.Guarded, CreateMode.Exclusive];

    public static ValueTask<NfsStatus> CreateAsync(Nfs3Call call)
    {
        var place = call.ReadPlace();
        var file = new NewFile(FileType.Regular) { Mode = Modes[call.Arguments.ReadChoice(3)] };
        return file.Mode == CreateMode.Exclusive
            ? MakeAsync(call, place, new AttributeUpdate(), file with { Verifier = call.Arguments.ReadUInt64() })
            : MakeAsync(call, place, call.Arguments.ReadUpdate(), file);
    }

    public static ValueTask<NfsStatus> MkDirAsync(Nfs3Call call) =>
        MakeAsync(call, call.ReadPlace(), call.Arguments.ReadUpdate(), new(FileType.Directory));

    public static ValueTask<NfsStatus> SymlinkAsync(Nfs3Call call)
    {
        var place = call.ReadPlace();
        var attributes = call.Arguments.ReadUpdate();
        return MakeAsync(call, place, attributes, new(FileType.SymbolicLink) { Target = call.Arguments.ReadOpaque() });
    }

    public static ValueTask<NfsStatus> MkNodAsync(Nfs3Call call)
    {
        var place = call.ReadPlace();
        var type = (FileType)byte.CreateSaturating(call.Arguments.ReadUInt32());
        var isDevice = type is FileType.BlockDevice or FileType.CharacterDevice;
        if (!isDevice && type is not (FileType.Socket or FileType.Fifo))
        {
            return new(call.RefuseChange(NfsStatus.BadType));
        }

        var attributes = call.Arguments.ReadUpdate();
        DeviceNumber device = isDevice ? new(call.Arguments.ReadUInt32(), call.Arguments.ReadUInt32()) : default;
        return MakeAsync(call, place, attributes, new(type) { Device = device });
    }

    private static async ValueTask<NfsStatus> MakeAsync(
        Nfs3Call call, Place place, AttributeUpdate? attributes, NewFile file)
    {
        if (attributes is null)
        {
            return call.RefuseChange(NfsStatus.Inval);
        }

        // An unchecked create can truncate a file that is there, and reports its size.
        using var guard = file.Mode == CreateMode.Unchecked
            ? await call.Backend.GuardAsync(call.Caller, place, null)
            : default;
        if (guard.IsRefused)
        {
            return call.RefuseChange(NfsStatus.Delay);
        }

        file = file with { Attributes = attributes.Value };
        var result = await call.Files.CreateAsync(call.Caller, place, file, call.Cancellation);

        if (result.Status == FileStatus.Ok)
        {
            call.Reply.WriteBool(result.File is not null);
            if (result.File is not null)
            {
                call.Exports.WriteHandle(call.Reply, call.Target with { File = result.File.File });
            }

            call.WritePostOp(result.File);
        }

        call.WriteWcc(result.Directory);
        return result.Status.ToNfs();
    }
}

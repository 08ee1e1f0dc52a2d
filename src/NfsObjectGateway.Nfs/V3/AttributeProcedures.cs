namespace NfsObjectGateway.Nfs.V3;

/// <summary>GETATTR, SETATTR and ACCESS.</summary>
internal static class AttributeProcedures
{
    public static NfsStatus GetAttr(Nfs3Call call)
    {
        var status = call.Files.GetAttributes(call.File, out var file);
        if (status == FileStatus.Ok)
        {
            call.WriteAttributes(file!);
        }

        return status.ToNfs();
    }

    public static async ValueTask<NfsStatus> SetAttrAsync(Nfs3Call call)
    {
        var arguments = call.Arguments;
        var update = arguments.ReadUpdate();
        Timestamp? guard = arguments.ReadBool() ? Timestamp.From(arguments.ReadUInt32(), arguments.ReadUInt32()) : null;
        if (update is null)
        {
            return call.RefuseChange(NfsStatus.Inval);
        }

        var result =
            await call.Files.SetAttributesAsync(call.Caller, call.File, update.Value, guard, call.Cancellation);
        call.WriteWcc(result.File);

        // RFC 1813 has only this status for a size that the file cannot have (section 3.3.2).
        return result.Status is FileStatus.IsDirectory or FileStatus.TooLarge ? NfsStatus.Inval : result.Status.ToNfs();
    }

    public static NfsStatus Access(Nfs3Call call)
    {
        var wanted = (AccessRights)call.Arguments.ReadUInt32();
        var status = call.Files.GetAttributes(call.File, out var file);
        if (status == FileStatus.Ok)
        {
            wanted &= AccessCheck.Meaningful(file!, withAttributes: false);
            var granted = AccessCheck.Granted(call.Caller, file!, call.Target.IsReadOnly);
            call.Notes.Withheld = wanted & ~granted;
            call.WritePostOp(file);
            call.Reply.WriteUInt32((uint)(wanted & granted));
        }

        return status.ToNfs();
    }
}

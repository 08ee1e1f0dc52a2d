using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Calls;

/// <summary>What a procedure or an operation notes for those who watch the calls.</summary>
internal sealed class CallNotes
{
    /// <summary>The name that it is about, if it is about one.</summary>
    public Place? Name { get; set; }

    /// <summary>The new name of a rename or a link.</summary>
    public Place? NewName { get; set; }

    /// <summary>The file that is linked, where that is not the call's target.</summary>
    public FileId? Linked { get; set; }

    /// <summary>What ACCESS did not grant. A client refuses its user by that, and sends nothing that fails.</summary>
    public AccessRights Withheld { get; set; }

    public int BytesRead { get; set; }

    public int BytesWritten { get; set; }

    public void Clear() => (Name, NewName, Linked, Withheld, BytesRead, BytesWritten) = (null, null, null, 0, 0, 0);
}

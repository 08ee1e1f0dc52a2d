using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Nfs.Exports;

/// <summary>A file that a call may reach, the export that it reaches it through, and as whom.</summary>
/// <param name="Export">The export's directory, or <see cref="Waypoint"/>.</param>
internal readonly record struct Target(FileId File, InodeId Export, Caller Caller, bool IsReadOnly)
{
    /// <summary>Stands for the export of a directory that is in none of its client's, but leads to one.</summary>
    public static InodeId Waypoint => default;

    /// <summary>The rule that let the client in. A waypoint has none.</summary>
    public ExportRule? Rule { get; init; }

    /// <summary>The export does not take the call's flavor, so the call may only learn which it takes.</summary>
    public bool HasWrongSecurity { get; init; }

    /// <summary>In spite of that, the call's machine may give up what it holds on the file.</summary>
    public bool IsForCleanUp { get; init; }

    /// <summary>What the export requires of a connection.</summary>
    public Protection Protection => Rule?.Protection ?? Protection.None;

    public bool IsWaypoint => Export == Waypoint;

    public Place At(ReadOnlyMemory<byte> name) => new(File, name);
}

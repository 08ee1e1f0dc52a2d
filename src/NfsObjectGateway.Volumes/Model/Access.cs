namespace NfsObjectGateway.Volumes.Model;

/// <summary>The three bits of a mode or of an ACL's entry.</summary>
[Flags]
internal enum Access
{
    None = 0,
    Execute = 1,
    Write = 2,
    Read = 4,
    All = Read | Write | Execute,
}

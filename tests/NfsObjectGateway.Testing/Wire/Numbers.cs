// These numbers are taken from the RFCs and not from the server, so that the tests can disagree with it.
namespace NfsObjectGateway.Testing.Wire;

/// <summary>RPC programs.</summary>
internal static class RpcProgram
{
    public const int Portmap = 100000;
    public const int Nfs = 100003;
    public const int Mount = 100005;
    public const int Quota = 100011;
    public const int Nlm = 100021;
    public const int Nsm = 100024;
    public const int NfsAcl = 100227;
}

/// <summary>The <c>auth_flavor</c>.</summary>
internal static class Flavor
{
    public const int None = 0;
    public const int Sys = 1;
    public const int Gss = 6;
    public const int Tls = 7;
}

/// <summary>NFSv4 operations.</summary>
internal static class Code
{
    public const uint Access = 3;
    public const uint Close = 4;
    public const uint Commit = 5;
    public const uint Create = 6;
    public const uint DelegReturn = 8;
    public const uint GetAttr = 9;
    public const uint GetFh = 10;
    public const uint Link = 11;
    public const uint Lock = 12;
    public const uint LockT = 13;
    public const uint LockU = 14;
    public const uint Lookup = 15;
    public const uint LookupP = 16;
    public const uint NVerify = 17;
    public const uint Open = 18;
    public const uint OpenAttr = 19;
    public const uint OpenConfirm = 20;
    public const uint OpenDowngrade = 21;
    public const uint PutFh = 22;
    public const uint PutRootFh = 24;
    public const uint Read = 25;
    public const uint ReadDir = 26;
    public const uint ReadLink = 27;
    public const uint Remove = 28;
    public const uint Rename = 29;
    public const uint Renew = 30;
    public const uint RestoreFh = 31;
    public const uint SaveFh = 32;
    public const uint SecInfo = 33;
    public const uint SetAttr = 34;
    public const uint SetClientId = 35;
    public const uint SetClientIdConfirm = 36;
    public const uint Verify = 37;
    public const uint Write = 38;
    public const uint ReleaseLockOwner = 39;
    public const uint BackchannelCtl = 40;
    public const uint BindConnToSession = 41;
    public const uint ExchangeId = 42;
    public const uint CreateSession = 43;
    public const uint DestroySession = 44;
    public const uint FreeStateId = 45;
    public const uint LayoutGet = 50;
    public const uint SecInfoNoName = 52;
    public const uint Sequence = 53;
    public const uint TestStateId = 55;
    public const uint DestroyClientId = 57;
    public const uint ReclaimComplete = 58;
    public const uint Allocate = 59;
    public const uint Copy = 60;
    public const uint Deallocate = 62;
    public const uint IoAdvise = 63;
    public const uint ReadPlus = 68;
    public const uint Seek = 69;
    public const uint WriteSame = 70;
    public const uint Clone = 71;
    public const uint GetXattr = 72;
    public const uint SetXattr = 73;
    public const uint ListXattrs = 74;
    public const uint RemoveXattr = 75;
}

/// <summary>NFSv3 procedures.</summary>
internal static class Proc3
{
    public const uint Null = 0;
    public const uint GetAttr = 1;
    public const uint SetAttr = 2;
    public const uint Lookup = 3;
    public const uint Access = 4;
    public const uint ReadLink = 5;
    public const uint Read = 6;
    public const uint Write = 7;
    public const uint Create = 8;
    public const uint MkDir = 9;
    public const uint Symlink = 10;
    public const uint MkNod = 11;
    public const uint Remove = 12;
    public const uint RmDir = 13;
    public const uint Rename = 14;
    public const uint Link = 15;
    public const uint ReadDir = 16;
    public const uint ReadDirPlus = 17;
    public const uint FsStat = 18;
    public const uint FsInfo = 19;
    public const uint PathConf = 20;
    public const uint Commit = 21;
}

/// <summary>MOUNT procedures.</summary>
internal static class MountProc
{
    public const uint Mount = 1;
    public const uint Dump = 2;
    public const uint Unmount = 3;
    public const uint UnmountAll = 4;
    public const uint Export = 5;
}

/// <summary>NLM procedures.</summary>
internal static class NlmProc
{
    public const uint Test = 1;
    public const uint Lock = 2;
    public const uint Cancel = 3;
    public const uint Unlock = 4;
    public const uint TestMessage = 6;
    public const uint LockMessage = 7;
    public const uint GrantedMessage = 10;
    public const uint TestResult = 11;
    public const uint LockResult = 12;
    public const uint GrantedResult = 15;
    public const uint Share = 20;
    public const uint Unshare = 21;
    public const uint FreeAll = 23;
}

/// <summary>NSM procedures.</summary>
internal static class NsmProc
{
    public const uint Stat = 1;
    public const uint Notify = 6;
}

/// <summary>Portmapper procedures.</summary>
internal static class PortmapProc
{
    public const uint Set = 1;
    public const uint GetPort = 3;
    public const uint Dump = 4;
    public const uint GetVersionAddress = 9;
}

/// <summary>The <c>time_how</c> of NFSv3.</summary>
internal static class TimeHow
{
    public const int DontChange = 0;
    public const int ServerTime = 1;
    public const int ClientTime = 2;
}

/// <summary>The <c>nfs_lock_type4</c>.</summary>
internal static class LockType
{
    public const int Shared = 1;
    public const int Exclusive = 2;
    public const int BlockingExclusive = 4;
}

/// <summary>The <c>open_claim_type4</c>.</summary>
internal static class OpenClaim
{
    public const int Name = 0;
    public const int Previous = 1;
    public const int Delegated = 2;
}

/// <summary>The <c>createmode4</c>.</summary>
internal static class CreateHow
{
    public const int Unchecked = 0;
    public const int Guarded = 1;
    public const int Exclusive = 2;
    public const int ExclusiveWithAttributes = 3;
}

/// <summary>The <c>open_delegation_type4</c>.</summary>
internal static class DelegationKind
{
    public const int None = 0;
    public const int Write = 2;
    public const int Refused = 3;
}

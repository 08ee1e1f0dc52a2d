using System.Security.Cryptography;
using NfsObjectGateway.Volumes.Bucket;
using NfsObjectGateway.Volumes.Data;
using NfsObjectGateway.Volumes.Journaling;
using NfsObjectGateway.Volumes.Metadata;
using NfsObjectGateway.Volumes.Recovery;
using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Files;

/// <summary>Hands each call, with the lock or the transaction that it needs, to the code for its kind.</summary>
internal sealed class FileSystem : IFileSystem
{
    private const string SecretKind = "secret";
    private static readonly ChangeResult Stopped = new(FileStatus.Busy);

    private readonly VolumeLock gate;
    private readonly Tuning tuning;
    private readonly FileView view;
    private readonly Transactions transactions;
    private readonly Space space;
    private readonly Ranges ranges;
    private readonly Removal removal;
    private readonly PathFinder paths;

    public FileSystem(
        VolumeSite site,
        Lifetime lifetime,
        VolumeLock gate,
        Tables tables,
        EpochCounter ids,
        Guid viewId,
        Journal journal,
        KnownDamage damage,
        WriteBackCache cache,
        Flusher flusher,
        ChunkReader reader,
        Replica? replica)
    {
        var (options, environment) = (site.Options, site.Environment);
        this.gate = gate;
        tuning = options.Tuning;
        VolumeId = viewId;
        IsReadOnly = journal.IsReadOnly;
        var clock = new Clock(environment.Time, ids.Epoch);
        view = new FileView(gate, tables, cache, new Faults(environment.Logger, damage));
        space = new Space(options.Capacity, site.Bucket.Store, view, cache, flusher);
        QuotaKeeper = new QuotaKeeper(tuning, lifetime, gate, journal, view, space.Edges, space.Room);
        QuotaList = new QuotaList(tuning, gate, view, tables.Quotas, space.Room, space.Edges);
        Splicer = new Splicer(tuning, environment.Time, gate, tables, journal);
        Splicer.Ended += space.SplicesEnded;
        EarlierCalls = new EarlierCalls(environment.Time, lifetime, gate, tables, journal);
        transactions =
            new Transactions(tuning, clock, gate, view, cache, flusher, Splicer, journal, space, EarlierCalls);
        Holds = new Holds(tuning.ExtentsInStep, lifetime, gate, tables, transactions, journal);
        ranges = new Ranges(space, Splicer);
        removal = new Removal(Holds);
        paths = new PathFinder(tuning, gate, view);
        Warmer = new Warmer(options, this, gate, view, reader);
        Reading.Refresh refresh = replica is null ? journal.ConfirmAsync : replica.CatchUpAsync;
        var readAhead = new ReadAhead(options, environment.Time, gate, tables, reader);
        Reading = new Reading(gate, view, reader, readAhead, refresh);
        Writing = new Writing(tuning, clock, gate, view, cache, flusher, Splicer, journal, space);
        var steps = new ImportSteps(view, transactions, Holds, removal);
        Imports = new Imports(site, this, lifetime, gate, journal, view, ids, flusher, transactions, space, steps);
        PastCloner = new PastCloner(this, ids, transactions, steps);
        TreeSteps = new TreeSteps(lifetime, gate, journal, view, transactions, space, removal, PastCloner);

        Root = tables.Inodes.Get(InodeId.Root).File;
        var secret = tables.Records.Find(SecretKind, HandleKeyName)
            ?? throw new MetadataException(MetadataFault.Damage, "The key for file handles is missing");
        HandleKey = HMACSHA256.HashData(secret, VolumeId.ToByteArray(bigEndian: true));

        // The epoch alone is unique. The rest tells apart gateways that only read.
        WriteVerifier =
            ((ulong)ids.Epoch << 40) | (BitConverter.ToUInt64(environment.NewId().ToByteArray()) >> 24);

        // Gateways that only read share the writer's epoch, but nothing that they hand out may be valid at another.
        Epoch = IsReadOnly ? (uint)WriteVerifier | (1u << 31) : ids.Epoch;
    }

    public Holds Holds { get; }

    public Splicer Splicer { get; }

    public EarlierCalls EarlierCalls { get; }

    public Reading Reading { get; }

    public Writing Writing { get; }

    public Warmer Warmer { get; }

    public Imports Imports { get; }

    public PastCloner PastCloner { get; }

    public QuotaKeeper QuotaKeeper { get; }

    public QuotaList QuotaList { get; }

    public TreeSteps TreeSteps { get; }

    public Guid VolumeId { get; }

    public ReadOnlyMemory<byte> HandleKey { get; }

    public uint Epoch { get; }

    public ulong WriteVerifier { get; }

    public bool IsReadOnly { get; }

    public bool IsServing => gate.IsServing;

    public FileId Root { get; }

    private static ReadOnlySpan<byte> HandleKeyName => "handles"u8;

    /// <summary>The changes that make an empty volume a file system.</summary>
    public static Change[] Format(Moment moment) =>
    [
        new PutInode(Creation.NewRoot(moment)),
        new SetRecord(SecretKind, HandleKeyName.ToArray(), RandomNumberGenerator.GetBytes(32)),
    ];

    /// <summary>Finds a file by its number alone, which is enough in a tree that never changes.</summary>
    public Result<Inode> Find(InodeId inode) => gate.Read(
        (view, inode),
        static state => state.view.Find(state.inode) is { } file
            ? new Result<Inode>(FileStatus.Ok, file, file)
            : new(FileStatus.Stale),
        busy: new(FileStatus.Busy));

    /// <inheritdoc cref="PastCloner.ReadStep"/>
    public Result<List<PastExtent>> ReadExtents(in Caller caller, FileId file, long start, long end) => Look(
        caller,
        file,
        (start, end, most: tuning.ExtentsInStep),
        static (view, caller, inode, range) => view.CheckRead(caller, inode) is not FileStatus.Ok and var refusal
            ? new(refusal, inode)
            : PastCloner.ReadStep(view, inode, range.start, range.end, range.most));

    public SpaceUsage SpaceAt(FileId file) =>
        gate.Answer((space, file), static state => state.space.UsageAt(state.file), busy: default, needsLease: false);

    public Dictionary<FileId, string> PathsOf(IEnumerable<FileId> files) => paths.Find(files);

    public FileStatus GetAttributes(FileId file, out Inode? attributes)
    {
        (var status, attributes, _) =
            Look(default, file, 0, static (_, _, inode, _) => new Result<int>(default, inode));
        return status;
    }

    public Result<Inode> Lookup(in Caller caller, FileId directory, ReadOnlySpan<byte> name) =>
        Look<ReadOnlySpan<byte>, Inode>(caller, directory, name, Listing.Lookup);

    public Result<DirectoryPage> List(in Caller caller, FileId directory, ulong cookie, int most) =>
        Look(caller, directory, (cookie, most), Listing.List);

    public ValueTask<ChangeResult> SetAttributesAsync(
        Caller caller, FileId file, AttributeUpdate update, Timestamp? guard, CancellationToken cancellation) =>
        transactions.RunAsync(
            caller, call => Attributes.Set(call, Splicer, file, update, guard), Stopped, cancellation);

    public ValueTask<CreateResult> CreateAsync(
        Caller caller, Place place, NewFile file, CancellationToken cancellation) =>
        transactions.RunAsync(
            caller, call => Creation.Create(call, Splicer, place, file), new(FileStatus.Busy), cancellation);

    public ValueTask<LinkResult> LinkAsync(Caller caller, FileId file, Place place, CancellationToken cancellation) =>
        transactions.RunAsync(caller, call => Creation.Link(call, file, place), new(FileStatus.Busy), cancellation);

    public ValueTask<ChangeResult> RemoveAsync(
        Caller caller, Place place, RemoveKind kind, CancellationToken cancellation) =>
        transactions.RunAsync(caller, call => removal.Remove(call, place, kind), Stopped, cancellation);

    public ValueTask<RenameResult> RenameAsync(Caller caller, Place from, Place to, CancellationToken cancellation) =>
        transactions.RunAsync(caller, call => removal.Rename(call, from, to), new(FileStatus.Busy), cancellation);

    public ValueTask<ReadResult> ReadAsync(
        Caller caller, FilePosition at, Memory<byte> destination, CancellationToken cancellation) =>
        Reading.ReadAsync(caller, at, destination, cancellation);

    public ValueTask<ChangeResult> WriteAsync(
        Caller caller, FilePosition at, ReadOnlyMemory<byte> data, bool stable, CancellationToken cancellation) =>
        Writing.WriteAsync(caller, at, data, stable, cancellation);

    public async ValueTask<ChangeResult> CommitAsync(FileId file, CancellationToken cancellation)
    {
        var status = GetAttributes(file, out var before);
        if (status != FileStatus.Ok)
        {
            return new(status);
        }

        if (before!.Type != FileType.Regular)
        {
            return new(Attributes.CheckRegular(before), Wcc.Unchanged(before));
        }

        status = await Writing.MakeStableAsync(file.Inode, cancellation);
        GetAttributes(file, out var after);
        return new(status, Wcc.Unchanged(after));
    }

    public Result<long> SeekData(in Caller caller, FilePosition from) =>
        Look(caller, from.File, from.Offset, Seeking.FindData);

    public async ValueTask<Result<long>> SeekHoleAsync(Caller caller, FilePosition from, CancellationToken cancellation)
    {
        var step = Look(caller, from.File, new HoleSearch(from.Offset, tuning.ExtentsInStep), Seeking.FindHole);
        while (step is { Status: FileStatus.Ok, Value.IsDone: false })
        {
            await Task.Yield();
            cancellation.ThrowIfCancellationRequested();
            step = Look(caller, from.File, step.Value, Seeking.FindHole);
        }

        return new(step.Status, step.File, step.Value.Reached);
    }

    public ValueTask<ChangeResult> AllocateAsync(
        Caller caller, FilePosition at, ulong length, CancellationToken cancellation)
    {
        var tally = new Tally(tuning.ExtentsInStep);
        return transactions.RunAsync(caller, call => ranges.Allocate(call, tally, at, length), Stopped, cancellation);
    }

    public ValueTask<ChangeResult> PunchAsync(
        Caller caller, FilePosition at, ulong length, CancellationToken cancellation) =>
        transactions.RunAsync(caller, call => ranges.Punch(call, at, length), Stopped, cancellation);

    public async ValueTask<Result<long>> CloneAsync(Caller caller, CloneRequest request, CancellationToken cancellation)
    {
        var tally = new Tally(tuning.ExtentsInStep);
        var result = await transactions.RunAsync(
            caller, call => ranges.Clone(call, tally, request), new(FileStatus.Busy), cancellation, isStable: true);

        // The clone is made however this wait ends. It keeps a client from starting them faster than they are copied.
        if (result.Status == FileStatus.Ok)
        {
            await Splicer.WaitWhileBorrowingAsync(request.Destination.File.Inode, cancellation);
        }

        return result;
    }

    public Result<byte[]> GetExtendedAttribute(in Caller caller, FileId file, ReadOnlySpan<byte> name) =>
        Look<ReadOnlySpan<byte>, byte[]>(caller, file, name, ExtendedAttributes.Get);

    public Result<IReadOnlyList<byte[]>> ListExtendedAttributes(in Caller caller, FileId file) =>
        Look(caller, file, 0, static (view, caller, inode, _) => ExtendedAttributes.List(view, caller, inode));

    public ValueTask<ChangeResult> SetExtendedAttributeAsync(
        Caller caller,
        FileId file,
        ReadOnlyMemory<byte> name,
        ReadOnlyMemory<byte> value,
        ExtendedAttributeMode mode,
        CancellationToken cancellation) =>
        transactions.RunAsync(
            caller,
            call => ExtendedAttributes.Set(call, file, name.ToArray(), value.ToArray(), mode),
            Stopped,
            cancellation);

    public ValueTask<ChangeResult> RemoveExtendedAttributeAsync(
        Caller caller, FileId file, ReadOnlyMemory<byte> name, CancellationToken cancellation) =>
        transactions.RunAsync(
            caller,
            call => ExtendedAttributes.Set(call, file, name.ToArray(), null, ExtendedAttributeMode.Replace),
            Stopped,
            cancellation);

    public bool TryHold(FileId file) => WithHolds(file, Holds.Add);

    public void Release(FileId file) => WithHolds(file, Holds.Remove);

    public void EndReclaim() => WithHolds(Root, _ => Holds.EndReclaim());

    // These answer no client, and must not get lost while a lease has lapsed.
    private bool WithHolds(FileId file, Action<Inode> step) => gate.Answer(
        (view, file, step),
        static state =>
        {
            if (state.view.Find(state.file) is not { } inode)
            {
                return false;
            }

            state.step(inode);
            return true;
        },
        busy: false,
        needsLease: false);

    /// <summary>Runs a call that only reads and does not wait, on a file that exists.</summary>
    private Result<TValue> Look<TArgument, TValue>(
        in Caller caller,
        FileId file,
        TArgument argument,
        Func<FileView, Caller, Inode, TArgument, Result<TValue>> call)
        where TArgument : allows ref struct =>
        gate.Read(
            new Question<TArgument, TValue>(view, caller, file, argument, call),
            static question => question.Answer(),
            busy: new(FileStatus.Busy));

    /// <summary>Carries a call into the lock without a closure, which would allocate and cannot hold a span.</summary>
    private readonly ref struct Question<TArgument, TValue>(
        FileView view,
        Caller caller,
        FileId file,
        TArgument argument,
        Func<FileView, Caller, Inode, TArgument, Result<TValue>> call)
        where TArgument : allows ref struct
    {
        private readonly TArgument argument = argument;

        public Result<TValue> Answer() =>
            view.Find(file) is { } inode ? call(view, caller, inode, argument) : new(FileStatus.Stale);
    }
}

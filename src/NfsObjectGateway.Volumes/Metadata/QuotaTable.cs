using NfsObjectGateway.Volumes.Runtime;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>The quotas with their counts, all in memory, and the quota that each file is a member of.</summary>
/// <remarks>
/// A file is a member of the nearest quota above it only, so a write finds its limits without knowing the file's path.
/// A quota's row has the sum of its own members. The totals with the quotas inside it follow from those.
/// </remarks>
internal sealed class QuotaTable(Database database, int cacheSize)
{
    private readonly Dictionary<InodeId, Account> accounts = [];
    private readonly HashSet<InodeId> unsaved = [];
    private readonly HashSet<InodeId> unsettled = [];
    private readonly RecentCache<InodeId, InodeId> members = new(cacheSize);

    /// <summary>True for most volumes, and then no call here touches the database.</summary>
    public bool IsEmpty => accounts.Count == 0;

    public int Count => accounts.Count;

    public IEnumerable<Quota> All => accounts.Values.Select(account => account.Quota);

    public bool IsSettled => unsettled.Count == 0;

    /// <summary>The quota that is being counted. There is at most one.</summary>
    public Quota? Counting => IsSettled ? null : Unsettled(QuotaState.Counting);

    public Quota? NextLifting => Unsettled(QuotaState.Lifting);

    public Quota? Find(InodeId directory) => accounts.GetValueOrDefault(directory)?.Quota;

    /// <summary>A quota and those around it, the innermost first, without any that is being lifted.</summary>
    public IEnumerable<Quota> Limiting(InodeId quota) =>
        Chain(quota).Select(account => account.Quota).Where(found => found.State != QuotaState.Lifting);

    /// <summary>What is published below a quota, the quotas inside it included.</summary>
    public Amount Used(InodeId quota) => accounts[quota].Total;

    /// <returns>The default if the file is a member of none.</returns>
    public InodeId Of(InodeId file)
    {
        if (IsEmpty)
        {
            return default;
        }

        if (!members.TryGet(file, out var quota))
        {
            quota = new(database.Scalar("SELECT quota FROM members WHERE inode = ?1", file.Value) ?? 0);
            members.Set(file, quota);
        }

        return quota;
    }

    public List<InodeId> Members(InodeId quota, int most) => database
        .Query("SELECT inode FROM members WHERE quota = ?1 LIMIT ?2", quota.Value, most)
        .ToList(row => new InodeId(row.Number(0)));

    /// <summary>Moves a file, and what it counts for, to another quota or to none.</summary>
    public void SetMember(InodeId file, long bytes, InodeId quota)
    {
        var (former, amount) = (Of(file), new Amount(bytes, 1));
        if (former == quota)
        {
            return;
        }

        Charge(former, -amount);
        Charge(quota, amount);
        members.Set(file, quota);
        if (quota == default)
        {
            database.Run("DELETE FROM members WHERE inode = ?1", file.Value);
        }
        else
        {
            database.Run("REPLACE INTO members VALUES (?1, ?2)", file.Value, quota.Value);
        }
    }

    public void Charge(InodeId quota, Amount amount)
    {
        if (accounts.TryGetValue(quota, out var account))
        {
            account.Own += amount;
            unsaved.Add(quota);
            AddToTotals(quota, amount);
        }
    }

    public void Put(Quota quota)
    {
        if (!accounts.TryGetValue(quota.Directory, out var account))
        {
            account = accounts[quota.Directory] = new Account(quota);
        }

        AddToTotals(account.Quota.Parent, -account.Total);
        account.Quota = quota;
        AddToTotals(quota.Parent, account.Total);
        unsaved.Add(quota.Directory);
        NoteState(quota);
    }

    /// <summary>Deletes a quota that has no member and no quota inside it.</summary>
    public void Delete(InodeId quota)
    {
        accounts.Remove(quota);
        unsaved.Remove(quota);
        unsettled.Remove(quota);
        database.Run("DELETE FROM quotas WHERE directory = ?1", quota.Value);
    }

    public void Save()
    {
        foreach (var account in unsaved.Select(quota => accounts[quota]))
        {
            var (directory, parent, limit, state) = account.Quota;
            database.Run(
                "REPLACE INTO quotas VALUES (?, ?, ?, ?, ?, ?, ?)",
                directory.Value, parent.Value, limit.Bytes, limit.Files, (long)state,
                account.Own.Bytes, account.Own.Files);
        }

        unsaved.Clear();
    }

    public void Load()
    {
        accounts.Clear();
        unsaved.Clear();
        unsettled.Clear();
        members.Clear();
        var stored = database.Query("SELECT * FROM quotas").ToList(Read);
        stored.ForEach(account => accounts[account.Quota.Directory] = account);
        foreach (var account in stored)
        {
            AddToTotals(account.Quota.Directory, account.Own);
            NoteState(account.Quota);
        }
    }

    private static Account Read(Query row)
    {
        var limit = new Amount(row.Number(2), row.Number(3));
        var quota = new Quota(new(row.Number(0)), new(row.Number(1)), limit, (QuotaState)row.Number(4));
        return new(quota) { Own = new(row.Number(5), row.Number(6)) };
    }

    private Quota? Unsettled(QuotaState state) =>
        unsettled.Select(quota => accounts[quota].Quota).FirstOrDefault(quota => quota.State == state);

    private void NoteState(Quota quota)
    {
        unsettled.Remove(quota.Directory);
        if (quota.State != QuotaState.Settled)
        {
            unsettled.Add(quota.Directory);
        }
    }

    private void AddToTotals(InodeId quota, Amount amount)
    {
        foreach (var account in Chain(quota))
        {
            account.Total += amount;
        }
    }

    // The count ends a circle, which only damage can make.
    private IEnumerable<Account> Chain(InodeId quota)
    {
        for (var left = accounts.Count; left > 0 && accounts.TryGetValue(quota, out var account); left--)
        {
            yield return account;
            quota = account.Quota.Parent;
        }
    }

    private sealed class Account(Quota quota)
    {
        public Quota Quota { get; set; } = quota;

        public Amount Own { get; set; }

        public Amount Total { get; set; }
    }
}

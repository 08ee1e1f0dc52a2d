namespace NfsObjectGateway.Nfs.State;

/// <summary>Opens with their share reservations. An open keeps its file alive.</summary>
internal sealed class OpenTable(ServerState state)
{
    /// <summary>Says whether a client may have one more open or lock stateid.</summary>
    public bool HasRoom(Client client) =>
        state.HasRoom(client, client.OpenCount + client.LockGrantCount, state.Limits.OpensPerClient);

    public Open? Find(OwnerId owner, FileId file) => state.Find(file)?.Opens.Find(open => open.Owner == owner);

    /// <summary>Opens a file, or widens the owner's open of it.</summary>
    public Attempt Open(OwnerId owner, OwnerSequence? sequence, FileHold hold, OpenMode mode, out Open? open)
    {
        var found = FindOrAdd(owner, sequence, hold, mode, out open);
        if (found.IsOk)
        {
            open!.Granted = open.Granted.With(mode);
        }

        return found;
    }

    /// <summary>Gives the owner's open of a file if a mode can be added to it, which the caller must then do.</summary>
    public Attempt FindOrAdd(OwnerId owner, OwnerSequence? sequence, FileHold hold, OpenMode mode, out Open? open)
    {
        open = Find(owner, hold.File);
        var admitted = Admit(owner, hold.File, mode, open);
        if (!admitted.IsOk)
        {
            return admitted;
        }

        if (open is null)
        {
            if (!HasRoom(owner.Client))
            {
                return NfsStatus.Resource;
            }

            open = state.Issue(new Open(owner, state.Track(hold.File)) { Sequence = sequence });
            open.File.Opens.Add(open);
            open.Client.OpenCount++;
            hold.HandTo(open.File);
        }

        return NfsStatus.Ok;
    }

    /// <summary>Says whether share reservations allow a mode. Those of silent clients give way.</summary>
    public Attempt CheckShares(FileId file, OpenMode mode, Open? except = null)
    {
        Nfs4Client? silent = null;
        foreach (var other in state.Find(file)?.Opens ?? [])
        {
            if (other != except && other.Mode.Excludes(mode))
            {
                if (!state.Clients.IsSilent(other.Client))
                {
                    return NfsStatus.ShareDenied;
                }

                silent = (Nfs4Client)other.Client;
            }
        }

        return silent is null ? NfsStatus.Ok : state.Clients.Evict(silent, "its open was in another's way");
    }

    /// <summary>Ends an open and the locks under it.</summary>
    public void Close(Open open)
    {
        if (open.IsClosed)
        {
            return;
        }

        open.IsClosed = true;
        open.Client.OpenCount--;
        open.Locks.ToList().ForEach(Free);
        open.File.Opens.Remove(open);
        state.Tidy(open.File);
        if (open.Sequence is not { } owner)
        {
            state.Retire(open);
            return;
        }

        owner.Grants.Remove(open);
        if (owner.Closed is { } earlier)
        {
            state.Retire(earlier);
        }

        owner.Closed = open;
    }

    public LockGrant Add(LockGrant grant)
    {
        grant.Open.Locks.Add(grant);
        grant.Client.LockGrantCount++;
        return state.Issue(grant);
    }

    /// <summary>Ends a lock stateid, and its owner's locks unless they also stand under another open.</summary>
    public void Free(LockGrant grant)
    {
        grant.Open.Locks.Remove(grant);
        grant.Client.LockGrantCount--;
        state.Retire(grant);
        if (!grant.File.Opens.Exists(open => open.Locks.Exists(other => other.Owner == grant.Owner)))
        {
            state.Locks.Unlock(grant.Owner, grant.File.Id, ByteRange.Whole);
        }
    }

    private Attempt Admit(OwnerId owner, FileId file, OpenMode mode, Open? earlier)
    {
        var recorded = state.PutOnRecord(owner.Client);
        if (!recorded.IsOk)
        {
            return recorded;
        }

        // An NFSv4 owner is bound by its own denials too (RFC 7530, section 9.9). NLM repeats a share to change it.
        var shared = CheckShares(file, mode, except: owner.Client is NlmHost ? earlier : null);
        if (!shared.IsOk)
        {
            return shared;
        }

        var disturbsReaders = (mode.Access & Share.Write) != 0 || (mode.Deny & Share.Read) != 0;
        return state.Delegations.RecallConflicts(file, owner.Client, disturbsReaders);
    }
}

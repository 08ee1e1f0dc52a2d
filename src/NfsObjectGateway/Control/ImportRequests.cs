using NfsObjectGateway.Storage;
using NfsObjectGateway.Volumes.Files;

namespace NfsObjectGateway.Control;

/// <summary>Where a gateway keeps its volume.</summary>
internal sealed record StoreReport(string Store, Uri? Endpoint, string? Region, string? CaBundle)
{
    /// <inheritdoc cref="Configuration.StoreAddress.Kind"/>
    public string Kind { get; init; } = "store";
}

/// <summary>The gateway lists the source itself, as it is the one that has to read it later.</summary>
/// <param name="Path">The directory to fill.</param>
internal sealed record InPlaceRequest(PlainSource Source, byte[] Path, bool Overwrites, ObjectMapping Mapping);

/// <summary>Where the attributes of files that are made of objects come from.</summary>
/// <param name="ReadsHeaders">Whether to ask each object for its own, which costs a request.</param>
internal sealed record ObjectMapping(uint Uid, uint Gid, bool ReadsHeaders);

internal sealed record ImportSummary(string Text, long Problems);

/// <summary>Asks to copy in what files read in place from under <c>s3://BUCKET/PREFIX</c>.</summary>
internal sealed record AdoptRequest(string Location);

/// <param name="LeftBytes">What files still read from there.</param>
internal sealed record AdoptReport(long CopiedBytes, long LeftBytes);

internal enum ImportStep
{
    /// <summary>Tells what would become of each entry, so that no data is read in vain.</summary>
    Ask,

    /// <summary>Takes the entries in, with their data.</summary>
    Put,

    /// <summary>Gives directories their times.</summary>
    SetTimes,
}

/// <summary>One batch of an import. Its entries follow as an <see cref="ImportStream"/>.</summary>
/// <param name="Overwrites">Whether the source wins over what clients have done.</param>
internal sealed record ImportRequest(ImportStep Step, bool Overwrites)
{
    /// <summary>A gateway keeps a batch's entries in memory, so these bound it.</summary>
    public const int MostEntries = 8192;
    public const int MostEntryBytes = 16 << 20;

    /// <returns>An outcome for each entry.</returns>
    public async Task<List<ImportOutcome>> AnswerAsync(ImportBatch batch, ControlCall call)
    {
        var (outcomes, cancellation) = (new List<ImportOutcome>(), call.Cancellation);
        var (entries, entryBytes) = (0, 0L);
        await foreach (var (kind, block) in new ImportStream(call.Input, cancellation).ReceiveAsync())
        {
            if (kind == ImportStream.Kind.Entry)
            {
                if (entries++ >= MostEntries || entryBytes >= MostEntryBytes)
                {
                    throw new CommandException("The import sent too many entries at once.");
                }

                entryBytes += block.Bytes.Length;
                await TakeAsync(batch, TreeEntries.Decode(block.Bytes.ToArray()), outcomes, cancellation);
            }
            else if (Step == ImportStep.Put && kind == ImportStream.Kind.Data)
            {
                await batch.WriteAsync(block, cancellation);
            }
            else if (Step == ImportStep.Put)
            {
                batch.Withdraw();
            }
        }

        // What an interrupted run took in may not have reached the bucket, so the last step waits for all.
        return Step == ImportStep.Ask ? outcomes : await batch.FinishAsync(cancellation);
    }

    private Task TakeAsync(
        ImportBatch batch, TreeEntry entry, List<ImportOutcome> outcomes, CancellationToken cancellation)
    {
        switch (Step)
        {
            case ImportStep.Put:
                return batch.AddAsync(entry, cancellation);
            case ImportStep.SetTimes:
                return batch.SetTimesAsync(entry, cancellation);
            default:
                outcomes.Add(batch.Judge(entry));
                return Task.CompletedTask;
        }
    }
}

using System.CommandLine;
using NfsObjectGateway.Benchmark;

const int UsualFileMebibytes = 256;

var rounds = new Option<int>("--rounds") { Description = "Measured rounds.", DefaultValueFactory = _ => 3 };
var seconds = new Option<int>("--seconds") { Description = "Length of a timed run.", DefaultValueFactory = _ => 5 };
var mebibytes = new Option<int>("--file-mib") { Description = "Size of each file." };
mebibytes.DefaultValueFactory = _ => UsualFileMebibytes;
var latency = new Option<int>("--latency-ms") { Description = "Added by S3.", DefaultValueFactory = _ => 20 };
latency.Recursive = true;
var chart = new Option<FileInfo>("--chart") { Description = "Write the ratios to this SVG file." };
var only = new Option<string[]>("--workloads") { Description = "Only these.", AllowMultipleArgumentsPerToken = true };
only.AcceptOnlyFromAmong([.. Workloads.All.Select(workload => workload.Name)]);
var flags = new Option<string>("--gateway-flags") { Description = "More flags for the gateway, in one word." };

RootCommand command = new("Runs one load against the gateway and against NFS-Ganesha in turn, and prints the medians.")
{
    rounds, seconds, mebibytes, latency, chart, only, flags,
};
var sizes = new Argument<int[]>("FILES") { DefaultValueFactory = _ => [100_000, 1_000_000] };
Command growth = new("growth", "Measures calls, starts, checkpoints and memory as a directory grows.") { sizes };
growth.SetAction((given, _) => Growth.RunAsync(given.GetValue(latency), given.GetRequiredValue(sizes)));
var gibibytes = new Argument<int>("GIB") { DefaultValueFactory = _ => 20 };
Command traffic = new("traffic", "Counts requests, bytes and memory for small files and a long stream.") { gibibytes };
traffic.SetAction((given, _) => StoreTraffic.RunAsync(given.GetValue(latency), given.GetValue(gibibytes)));
command.Add(growth);
command.Add(traffic);
var baseline = new Argument<FileInfo>("PROGRAM") { Description = "The nfs-gateway of another build." };
baseline.AcceptExistingOnly();
Command compare = new("compare", "Runs the NFSv3 workloads, or those named, on this build and on another in turn.")
{
    baseline, rounds, seconds, mebibytes, only, flags,
};
compare.SetAction((given, _) =>
    new Comparison(SetupOf(given), given.GetValue(baseline)!.FullName, given.GetValue(rounds), given.GetValue(seconds))
        .RunAsync(Chosen(given, byDefault: Workloads.Basic)));
command.Add(compare);
var farOnly = new Option<string[]>("--workloads") { Description = "Only these." };
farOnly.AllowMultipleArgumentsPerToken = true;
farOnly.AcceptOnlyFromAmong([.. FarWorkloads.All.Select(workload => workload.Name)]);
var farBaseline = new Option<FileInfo>("--baseline") { Description = "The nfs-gateway of another build." };
farBaseline.AcceptExistingOnly();
var alone = new Option<bool>("--no-rivals") { Description = "Leave out s3fs and rclone." };
var plain = new Option<bool>("--plain-http") { Description = "Spare the processors TLS at both ends." };
Command far = new("far", "Measures on a store as far away as S3, over HTTPS, beside s3fs and rclone.")
{
    farBaseline, rounds, seconds, farOnly, flags, alone, plain,
};
far.SetAction((given, _) =>
{
    var setup = SetupOf(given) with
    {
        Distance = FarWorkloads.Distance,
        UsesHttps = !given.GetValue(plain),
        RunsRivals = !given.GetValue(alone),
    };
    var names = given.GetValue(farOnly) ?? [];
    return new Comparison(setup, given.GetValue(farBaseline)?.FullName, given.GetValue(rounds), given.GetValue(seconds))
        .RunAsync(FarWorkloads.All.Where(workload => names.Length == 0 || names.Contains(workload.Name)));
});
command.Add(far);
var transferOnly = new Option<string[]>("--workloads") { Description = "Only these." };
transferOnly.AllowMultipleArgumentsPerToken = true;
transferOnly.AcceptOnlyFromAmong([.. TransferWorkloads.All.Select(workload => workload.Name)]);
Command transfer = new("transfer", "Measures import and export on the far store.") { rounds, transferOnly, flags };
transfer.SetAction((given, _) =>
{
    var setup = SetupOf(given) with { Distance = FarWorkloads.Distance, UsesHttps = true };
    var names = given.GetValue(transferOnly) ?? [];
    return new Comparison(setup, baseline: null, given.GetValue(rounds), seconds: 1)
        .RunAsync(TransferWorkloads.All.Where(workload => names.Length == 0 || names.Contains(workload.Name)));
});
command.Add(transfer);
foreach (var option in new[] { rounds, seconds, mebibytes })
{
    option.Validators.Add(given =>
    {
        if (given.GetValueOrDefault<int>() < 1)
        {
            given.AddError($"{option.Name} must be 1 or more.");
        }
    });
}

command.SetAction(async (given, _) =>
{
    await using var bench = await Bench.StartAsync(SetupOf(given));
    var results = Chosen(given, byDefault: Workloads.All).Select(workload => new Result(workload)).ToList();
    for (var round = 0; round <= given.GetValue(rounds); round++)
    {
        foreach (var result in results)
        {
            var trial = await bench.RunAsync(result.Workload, round, given.GetValue(seconds));
            Console.Error.WriteLine($"round {round} {result.Workload.Name}: {trial}");
            result.Add(round, trial);
        }
    }

    Console.Write(Report.Table(results));
    Console.WriteLine($"\nThe gateway's peak resident memory: {bench.PeakMemory >> 20} MiB.");
    if (given.GetValue(chart) is { } file)
    {
        Report.Chart(results).Save(file.FullName);
    }
});
return await command.Parse(args).InvokeAsync(new() { ProcessTerminationTimeout = null });

Setup SetupOf(ParseResult given) => new(
    new StoreDistance(given.GetValue(latency)),
    given.GetResult(mebibytes) is null ? UsualFileMebibytes : given.GetValue(mebibytes),
    given.GetValue(flags)?.Split(' ', StringSplitOptions.RemoveEmptyEntries) ?? [])
{
    Rounds = given.GetValue(rounds),
};

IEnumerable<Workload> Chosen(ParseResult given, IEnumerable<Workload> byDefault) =>
    given.GetValue(only) is [_, ..] names ? Workloads.All.Where(workload => names.Contains(workload.Name)) : byDefault;

// What tests/fuzz runs.
//
//   TARGET              takes inputs from afl-fuzz
//   TARGET seed DIR     writes the inputs to begin from
//   TARGET run FILE...  runs inputs again, in a build that is not instrumented
using NfsObjectGateway.Testing.Fuzzing;
using SharpFuzz;

FuzzTarget? target = null;
switch (args)
{
    case [var name]:
        // Instrumented code can run only inside the callback.
        Fuzzer.OutOfProcess.Run(stream =>
        {
            using var input = new MemoryStream();
            stream.CopyTo(input);
            (target ??= FuzzTarget.Named(name)).RunAsync(input.ToArray()).GetAwaiter().GetResult();
        });
        break;
    case [var name, "seed", var folder]:
        foreach (var (number, seed) in (await (target = FuzzTarget.Named(name)).SeedsAsync()).Index())
        {
            await File.WriteAllBytesAsync(Path.Combine(folder, $"{number}"), seed);
        }

        break;
    case [var name, "run", .. var files]:
        target = FuzzTarget.Named(name);
        foreach (var file in files)
        {
            Console.WriteLine($"{file}: {(await target.RunAsync(File.ReadAllBytes(file)) ? "accepted" : "refused")}");
        }

        break;
    default:
        await Console.Error.WriteLineAsync("Run tests/fuzz instead.");
        return 2;
}

await (target?.DisposeAsync() ?? default);
return 0;

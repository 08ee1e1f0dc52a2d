using NfsObjectGateway.Testing.Fuzzing;

namespace NfsObjectGateway.Nfs.Tests;

/// <summary>A short, seeded form of <c>tests/fuzz</c>.</summary>
public sealed class MutationTests
{
    private static readonly uint[] Edges = [0, 1, 2, 255, 256, 4096, 1 << 20, int.MaxValue, 1u << 31, uint.MaxValue];

    /// <summary>Each kind is listed as often as it should be chosen.</summary>
    private static readonly Edit[] Edits =
    [
        Edit.Cut, Edit.RepeatWord,
        Edit.SetToEdge, Edit.SetToEdge, Edit.SetToEdge,
        Edit.FlipBit, Edit.FlipBit, Edit.FlipBit,
    ];

    private enum Edit
    {
        Cut,
        RepeatWord,
        SetToEdge,
        FlipBit,
    }

    [Theory]
    [InlineData("rpc", 1000)]
    [InlineData("gss", 2000)]
    [InlineData("mount", 1000)]
    [InlineData("v3", 3000)]
    [InlineData("v4", 4000)]
    [InlineData("nlm", 2000)]
    [InlineData("portmap", 1000)]
    [InlineData("stored", 20000)]
    public async Task No_mutation_of_a_valid_input_crashes_hangs_or_damages_anything(string name, int count)
    {
        await using var target = FuzzTarget.Named(name);
        var (seeds, random) = (await target.SeedsAsync(), new Random(1));
        await Assert.AllAsync(seeds, async seed => Assert.True(await target.RunAsync(seed), "It is not valid."));

        var accepted = 0;
        for (var run = 0; run < count; run++)
        {
            var input = Mutate(seeds[random.Next(seeds.Count)], random, headerLength: name == "rpc" ? 0 : 1);
            var failure = await Record.ExceptionAsync(async () => accepted += await target.RunAsync(input) ? 1 : 0);
            Assert.True(failure is null, $"{Convert.ToHexString(input)}: {failure}");
        }

        // Inputs that all failed at the door, or all passed, would show nothing.
        Assert.InRange(accepted, count / 50, count - (count / 50));
    }

    private static byte[] Mutate(byte[] seed, Random random, int headerLength)
    {
        var bytes = seed.ToList();
        for (var edits = random.Next(1, 4); edits > 0 && bytes.Count > headerLength + 4; edits--)
        {
            var word = headerLength + (4 * random.Next((bytes.Count - headerLength) / 4));
            switch (Edits[random.Next(Edits.Length)])
            {
                case Edit.Cut:
                    bytes.RemoveRange(word, random.Next(2) == 0 ? 4 : bytes.Count - word);
                    break;
                case Edit.RepeatWord:
                    bytes.InsertRange(word, bytes[word..(word + 4)]);
                    break;
                case Edit.SetToEdge:
                    bytes.RemoveRange(word, 4);
                    bytes.InsertRange(word, Testing.Wire.WireValues.Encode(Edges[random.Next(Edges.Length)]));
                    break;
                case Edit.FlipBit:
                    bytes[random.Next(bytes.Count)] ^= (byte)(1 << random.Next(8));
                    break;
            }
        }

        return [.. bytes];
    }
}

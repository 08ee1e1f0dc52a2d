using System.IO.Hashing;

namespace NfsObjectGateway.Tests.Protocols;

/// <summary>A seeded list of turns for two clients, and what a model of the files says that each read finds.</summary>
internal sealed class TurnGame
{
    /// <summary>
    /// Plays one client's turns, each an open, an action and a close. The clients hand over on a socket of their own,
    /// so that a turn starts within a moment of the other's close.
    /// </summary>
    private const string Player = """
        use strict; use Fcntl; use IO::Socket::INET; use Compress::Raw::Zlib;
        my ($me, $host, $port, $list) = @ARGV;
        my $other = $me == 0 && IO::Socket::INET->new(LocalPort => $port, Listen => 1)->accept;
        select undef, undef, undef, 0.1 until $other ||= IO::Socket::INET->new("$host:$port");
        setsockopt $other, Socket::IPPROTO_TCP, Socket::TCP_NODELAY, 1;
        my %flags = (Read => O_RDONLY, Append => O_WRONLY | O_APPEND, Replace => O_WRONLY | O_CREAT | O_TRUNC);
        open my $turns, '<', $list or die $!;
        while (<$turns>) {
          my ($number, $player, $action, $path, $offset, $length) = split;
          if ($player != $me) { sysread $other, my $done, 1 or die "The other client has left"; next }
          sysopen my $file, $path, $flags{$action} // O_WRONLY, 0644 or die "$_: $!";
          if ($action eq 'Read') {
            my ($size, $sum) = (0, 0);
            while (my $got = sysread($file, my $part, 1 << 20) // die "$_: $!") {
              ($size, $sum) = ($size + $got, Compress::Raw::Zlib::crc32($part, $sum));
            }
            print "$number $path $size $sum\n";
          } elsif ($action eq 'Truncate') {
            truncate $file, $offset or die "$_: $!";
          } else {
            sysseek $file, $offset, 0;
            syswrite($file, chr(1 + $number % 255) x $length) == $length or die "$_: $!";
          }
          close $file or die "$_: $!";
          syswrite $other, '.';
        }
        """;

    private const int SmallWrite = 200_000;
    private const int FirstPort = 7000;

    private readonly int seed;
    private readonly Dictionary<string, MemoryStream> model = [];
    private readonly List<string> turns = [];

    public TurnGame(int seed, int files, int largeWrite, int randomTurns)
    {
        this.seed = seed;
        var random = new Random(seed);
        var paths = Enumerable.Range(0, files).Select(file => $"/mnt/{seed}-{file}").ToList();

        // Only a file that no client has fought over is delegated, so each begins with the hardest case.
        foreach (var (index, path) in paths.Index())
        {
            Add(index % 2, Move.Replace, path, 0, largeWrite);
            Add((index + 1) % 2, index % 3 == 2 ? Move.Truncate : Move.Append, path, largeWrite / 2, 8);
            Add((index + 1) % 2, Move.Read, path);
        }

        for (var turn = 0; turn < randomTurns; turn++)
        {
            var path = paths[random.Next(files)];
            var move = turn % 2 == 0 ? (Move)random.Next((int)Move.Read) : Move.Read;
            var offset = random.Next((int)model[path].Length + SmallWrite);
            Add(random.Next(2), move, path, offset, random.Next(1, SmallWrite));
        }

        foreach (var path in paths)
        {
            Add(0, Move.Read, path);
            Add(1, Move.Read, path);
        }
    }

    private enum Move
    {
        Write,
        Append,
        Truncate,
        Replace,
        Read,
    }

    /// <summary>For each read, the turn, the file, its size and its CRC-32.</summary>
    public List<string> Expected { get; } = [];

    /// <summary>Plays on two guests that have the gateway at <c>/mnt</c>, and gives what their reads found.</summary>
    public async Task<string[]> PlayAsync(LinuxGuest[] guests)
    {
        var host = await guests[0].RunAsync("hostname -i");
        var outputs = await Task.WhenAll(guests.Select((guest, player) =>
        {
            var program = guest.Share.Write("player.pl", Player);
            var list = guest.Share.Write($"turns-{seed}", string.Join('\n', turns));
            return guest.RunAsync($"perl {program} {player} {host} {FirstPort + seed} {list}");
        }));
        return [.. outputs.SelectMany(output => output.Split('\n')).Order(StringComparer.Ordinal)];
    }

    private void Add(int player, Move move, string path, int offset = 0, int length = 0)
    {
        var number = turns.Count;
        offset = move == Move.Replace ? 0 : offset;
        turns.Add($"{number:D6} {player} {move} {path} {offset} {length}");
        var file = move == Move.Replace ? model[path] = new() : model[path];
        switch (move)
        {
            case Move.Read:
                Expected.Add($"{number:D6} {path} {file.Length} {Crc32.HashToUInt32(file.ToArray())}");
                break;
            case Move.Truncate:
                file.SetLength(offset);
                break;
            default:
                file.Position = move == Move.Append ? file.Length : offset;
                file.Write(Enumerable.Repeat((byte)(1 + (number % 255)), length).ToArray());
                break;
        }
    }
}

namespace NfsObjectGateway.Tests.Transferring;

/// <summary>A local tree with every kind of file, and a description of a tree that leaves nothing kept out.</summary>
internal static class SampleTree
{
    private const string Making = """
        mkdir "$1" && cd "$1"
        mkdir -p d/deep/empty "$(printf 'long%.0s' {1..60})" $'latin-\xe9'
        echo text >d/text && : >d/nothing && head -c 20000000 /dev/urandom >large
        echo odd >$'latin-\xe9/\xff\xfe new\nline \\ & <x> + %20 \xef\x9c\x80'
        ln d/text d/deep/second && ln d/text a-third
        ln -s d/text near && ln -s /etc/passwd absolute && ln -s $'../\xff' d/dangling
        mkfifo pipe && mknod null c 1 3 && mknod disk b 8 300
        truncate -s 30M holes && echo middle | dd of=holes bs=1M seek=10 conv=notrunc status=none
        truncate -s 1M all-hole
        setfattr -n user.colour -v 0x00ff0a d/text && setfattr -n 'user.a=b' d && setfattr -n user.k -v v large
        chown 7:8 d/text && chown -h 70000:4000000000 near && chown 9:9 large
        chmod 4750 large && chmod 1777 d/deep && chmod 0 d/nothing && chmod 750 .
        setfacl -m u:7:r,g:4000000000:rw,m::r d/text pipe holes && setfacl -m g:8:x,d:u:9:rwx d
        find . -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +
        touch -d '1960-01-01 00:00:00.5' d/nothing && touch -d 2200-01-01 pipe
        """;

    private const string Describing = """
        cd "$1"
        {
          find . ! -type d -printf '%p %y %m %U:%G %n %s %T@ %l\n' && find . -type d -printf '%p %m %U:%G %T@\n'
          find . -type f -exec md5sum {} +
          find . -type f -size +500k -printf '%p %k\n' | awk '{ print $1, ($2 > 99) }'
          stat -c '%n %t,%T' null disk && getfattr -R -h -d -e hex . | paste -s | sed 's/\t\t/\n/g'
          getfacl -RPsn . | paste -s | sed 's/\t\t/\n/g'
        } | LC_ALL=C sort | cat -v
        """;

    public static async Task<string> MakeAsync(string path)
    {
        Rig.RequireRoot();
        Rig.Require("setfattr", "setfacl");
        await ShellAsync(Making, path);
        return path;
    }

    /// <summary>The runtime cannot delete a name that is not UTF-8.</summary>
    public static IAsyncDisposable SweepAtEnd(params string[] paths) => new Sweeper(paths);

    public static async Task AssertSameAsync(string expected, string actual) => Assert.Equal(
        (await ShellAsync(Describing, expected)).Split('\n'), (await ShellAsync(Describing, actual)).Split('\n'));

    public static Task<string> ShellAsync(string script, params string[] arguments) =>
        new Launch(["bash", "-euo", "pipefail", "-c", script, "bash", .. arguments]).OutputAsync();

    /// <summary>Puts a command in a line of shell, where it is <c>"$@"</c>.</summary>
    public static Launch Within(this Launch command, string line) =>
        command.Under("bash", "-euo", "pipefail", "-c", line, "bash");

    private sealed class Sweeper(string[] paths) : IAsyncDisposable
    {
        public async ValueTask DisposeAsync() => await new Launch(["rm", "-rf", .. paths]).OutputAsync();
    }
}

namespace NfsObjectGateway.Tests.Configuration;

public sealed class CompletionTests
{
    /// <summary>For each shell, a script that loads the completion and prints what it offers for a line.</summary>
    private static readonly Dictionary<string, string> Drivers = new()
    {
        ["bash"] = """
            source <(nfs-gateway completion bash)
            COMP_LINE=$LINE COMP_POINT=${#LINE}
            read -ra COMP_WORDS <<<"$LINE"
            COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
            $(complete -p nfs-gateway | grep -o '_nfs\w*')
            printf '%s\n' "${COMPREPLY[@]}"
            """,

        // Outside its line editor zsh has neither of these two.
        ["zsh"] = """
            compdef() { completer=$1 }
            compadd() { print -l -- ${(M)${@[2,-1]}:#$PREFIX*} }
            source <(nfs-gateway completion zsh)
            words=(${=LINE}); CURRENT=$#words; PREFIX=$words[-1]
            $completer
            """,
        ["fish"] = "nfs-gateway completion fish | source; complete -C $LINE",
    };

    [Theory]
    [InlineData("bash")]
    [InlineData("zsh")]
    [InlineData("fish")]
    public async Task A_shell_completes_commands_flags_and_choices(string shell)
    {
        Rig.Require(shell);
        using var home = new Scratch();
        (string Line, string Word)[] cases =
            [("snapshot cr", "create"), ("trace --err", "--errors"), ("serve --durability bu", "bucket")];
        foreach (var (line, word) in cases)
        {
            var offered = await new Launch(shell, "-c", Drivers[shell])
            {
                Environment =
                {
                    ["LINE"] = $"nfs-gateway {line}",
                    ["HOME"] = home.Root,
                    ["PATH"] = $"{AppContext.BaseDirectory}:{Environment.GetEnvironmentVariable("PATH")}",
                },
                Directory = home.Root,
            }.OutputAsync();

            Assert.Equal($"{word}\n", offered);
        }
    }
}

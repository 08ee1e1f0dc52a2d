using System.CommandLine;

namespace NfsObjectGateway.Commands;

/// <summary>Each script asks the program itself, through the parser's <c>[suggest]</c> directive.</summary>
internal sealed class CompletionCommand : Command
{
    // Where the program has no word to offer, the shell offers files.
    private const string Bash = """
        _nfs_gateway() {
          local line=${COMP_LINE:0:COMP_POINT} word=${COMP_WORDS[COMP_CWORD]} candidate
          COMPREPLY=()
          line="nfs-gateway ${line#* }"
          while IFS= read -r candidate; do
            if [[ $candidate == "$word"* && $candidate != [/?]* && $candidate != -[h?] ]] &&
              [[ $candidate != True && $candidate != False ]] && [[ $candidate != -* || $word == -* ]]; then
              COMPREPLY+=("$candidate")
            fi
          done < <("${COMP_WORDS[0]}" "[suggest:${#line}]" "$line" 2>/dev/null | grep .)
        }
        complete -o default -F _nfs_gateway nfs-gateway
        """;

    private const string Zsh = """
        #compdef nfs-gateway
        _nfs_gateway() {
          local line="nfs-gateway ${words[2,CURRENT]}"
          local -a candidates=(${(f)"$(${words[1]} "[suggest:${#line}]" "$line" 2>/dev/null)"})
          candidates=(${candidates:#(/*|-[h?]|True|False)})
          [[ $PREFIX == -* ]] || candidates=(${candidates:#-*})
          compadd -- $candidates || _files
        }
        compdef _nfs_gateway nfs-gateway
        """;

    private const string Fish = """
        function __nfs_gateway_suggest
          set -l program (commandline -opc)[1]
          set -l line (string replace -r '^\s*\S+' nfs-gateway -- (commandline -cp))
          $program "[suggest:"(string length -- $line)"]" $line 2>/dev/null |
            string match -rv '^(/.*|-[h?]|True|False|)$'
        end
        complete -c nfs-gateway -a '(__nfs_gateway_suggest)'
        """;

    private static readonly Dictionary<string, string> Scripts =
        new() { ["bash"] = Bash, ["zsh"] = Zsh, ["fish"] = Fish };

    public CompletionCommand()
        : base("completion", "Print a script that completes commands and flags: source <(nfs-gateway completion bash)")
    {
        var shell = new Argument<string>("SHELL") { Description = "The shell to write it for." };
        shell.CompletionSources.Add([.. Scripts.Keys]);
        Add(shell);
        SetAction(parsed => Console.WriteLine(ScriptFor(parsed.GetRequiredValue(shell))));
    }

    private static string ScriptFor(string shell) => Scripts.GetValueOrDefault(shell) ?? throw CommandException.Usage(
        $"There is no script for '{shell}'. Choose one of: {string.Join(", ", Scripts.Keys)}.");
}

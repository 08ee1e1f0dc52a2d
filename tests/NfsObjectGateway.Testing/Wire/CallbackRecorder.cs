using System.Threading.Channels;
using NfsObjectGateway.Rpc;

namespace NfsObjectGateway.Testing.Wire;

internal enum CallbackKind : uint
{
    GetAttr = 3,
    Recall = 4,
    NotifyLock = 13,
}

/// <summary>An NFSv4 client's callback service, which answers as the test says and notes what it was asked.</summary>
internal sealed class CallbackRecorder : IRpcProgram
{
    private readonly Channel<CallbackKind> heard = Channel.CreateUnbounded<CallbackKind>();

    public ProgramId Id { get; } = new(0x4000_0000, 1);

    /// <summary>The answer to CB_GETATTR. While it is null the call gets an error.</summary>
    public (ulong Change, ulong Size)? Attributes { get; set; }

    /// <summary>CB_GETATTR is not answered before this completes.</summary>
    public Task Answers { get; set; } = Task.CompletedTask;

    /// <summary>The callbacks that have come and that the test has not taken.</summary>
    public int Unread => heard.Reader.Count;

    public Task<CallbackKind> NextAsync() => heard.Reader.ReadAsync().AsTask().WaitAsync(TimeSpan.FromSeconds(90));

    public async ValueTask<AcceptStatus> HandleAsync(RpcCall call)
    {
        var arguments = call.Arguments;
        arguments.ReadOpaque();
        arguments.SkipWords(2);
        object?[] sequence = [];
        if (arguments.ReadUInt32() == 2)
        {
            arguments.SkipWords(1);
            sequence = [11, NfsStatus.Ok, new Fixed(arguments.ReadFixed(20).ToArray()), 0, 0, 0];
            arguments.SkipWords(4);
        }

        var kind = (CallbackKind)arguments.ReadUInt32();
        heard.Writer.TryWrite(kind);
        object?[]? results = [];
        if (kind == CallbackKind.GetAttr)
        {
            await Answers;
            results = Attributes is var (change, size)
                ? new Attributes4([Attributes4.Change, Attributes4.Size], WireValues.Encode(change, size)).Words
                : null;
        }

        var status = results is null ? NfsStatus.BadHandle : NfsStatus.Ok;
        call.Reply.WriteAll(status, "", sequence.Length > 0 ? 2 : 1, sequence, kind, status, results);
        return AcceptStatus.Success;
    }
}

using NfsObjectGateway.Rpc.Xdr;

namespace NfsObjectGateway.Rpc.Gss;

/// <summary>Signs or encrypts arguments and results (RFC 2203, section 5.3.2).</summary>
internal readonly record struct GssBody(SessionKey Key, GssService Service, uint Sequence)
{
    /// <summary>Checks or decrypts what is left of a message, and narrows its reader to what that holds.</summary>
    /// <param name="message">The reader's memory.</param>
    /// <returns>False if it is forged, damaged or of another call.</returns>
    public bool TryOpen(XdrReader reader, byte[] message)
    {
        if (Service == GssService.None)
        {
            return true;
        }

        try
        {
            var start = reader.Position + sizeof(uint);
            var body = reader.ReadOpaque();
            var length = Service == GssService.Privacy
                ? Key.TryDecrypt(message.AsSpan(start, body.Length))
                : VerifiedLength(body.Span, reader.ReadOpaque(RpcDispatcher.MostAuthBytes).Span);
            if (length is null)
            {
                return false;
            }

            reader.Reset(message, start + length.Value);
            reader.Position = start;
            return reader.ReadUInt32() == Sequence;
        }
        catch (XdrException)
        {
            return false;
        }
    }

    /// <returns>What to give <see cref="End"/> once the content has been written.</returns>
    public int Begin(XdrWriter writer)
    {
        var start = writer.Position;
        if (Service != GssService.None)
        {
            writer.ReserveWord();
            writer.WriteUInt32(Sequence);
        }

        return start;
    }

    public void End(XdrWriter writer, int start)
    {
        if (Service == GssService.Privacy)
        {
            Key.Encrypt(writer, start);
        }
        else if (Service == GssService.Integrity)
        {
            var body = writer.Written[(start + sizeof(uint))..];
            writer.Patch(start, (uint)body.Length);
            writer.WriteOpaque(Key.Sign(body));
        }
    }

    private int? VerifiedLength(ReadOnlySpan<byte> body, ReadOnlySpan<byte> mic) =>
        Key.Verifies(body, mic) ? body.Length : null;
}

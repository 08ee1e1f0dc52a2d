namespace NfsObjectGateway.Rpc.Xdr;

/// <summary>A message does not have the shape that its protocol gives it.</summary>
internal sealed class XdrException(string message) : Exception(message);

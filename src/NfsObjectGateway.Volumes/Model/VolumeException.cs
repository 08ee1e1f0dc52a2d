namespace NfsObjectGateway.Volumes.Model;

/// <summary>A volume cannot be opened or cannot go on. The message is one line with the cause and the fix.</summary>
internal class VolumeException(string message, Exception? cause = null) : Exception(message, cause);

/// <summary>Another gateway has taken the volume.</summary>
internal sealed class FencedException(string message) : VolumeException(message);

/// <summary>An object is missing, fails its checksum, or cannot be decoded.</summary>
internal class DamageException(string message, Exception? cause = null) : VolumeException(message, cause);

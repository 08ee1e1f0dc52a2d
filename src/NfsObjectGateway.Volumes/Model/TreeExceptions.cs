namespace NfsObjectGateway.Volumes.Model;

/// <summary>Something does not fit its quota, or else the volume.</summary>
internal sealed class NoRoomException(string message, bool isQuota) : VolumeException(message)
{
    public bool IsQuota => isQuota;
}

/// <summary>What was to be cloned does not exist.</summary>
internal sealed class NoSourceException(string message) : VolumeException(message);

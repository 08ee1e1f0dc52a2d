using System.Collections.Concurrent;
using System.IO.Hashing;
using System.Runtime.InteropServices;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>A SQLite VFS that turns a changed bit in a page into an error.</summary>
/// <remarks>
/// Each page of a database ends with a checksum, in bytes that SQLite is told to leave alone. It is set when the page
/// is written, and verified when it is read. A page in the write-ahead log cannot be given one, because SQLite has
/// summed it already, and verifies that sum only when it opens the log. So those checksums are kept in memory.
/// A database without the reserved bytes, as format 1 made them, passes through unchecked.
/// </remarks>
internal static unsafe partial class PageChecksums
{
    public const string Strict = "checksums";

    /// <summary>Reads a damaged page as it is, for rows that have checksums of their own.</summary>
    public const string Lenient = "checksums-lenient";
    public const int Size = sizeof(ulong);

    /// <summary>SQLITE_IOERR_DATA.</summary>
    public const int Mismatch = 10 | (32 << 8);

    // From sqlite3.h and from "Database File Format".
    private const string Library = "e_sqlite3";
    private const int OpensDatabase = 0x100;
    private const int OpensWal = 0x80000;
    private const int ControlsReservedBytes = 38;
    private const int ReadsPartsOfPages = 0x8000;
    private const int PageSize = 4096;
    private const int HeaderSize = 100;
    private const int ReservedBytesInHeader = 20;
    private const int FrameHeaderSize = 24;

    // Each connection to a database opens its write-ahead log, and reads frames that another has written.
    private static readonly Dictionary<string, Wal> Wals = [];
    private static Vfs* system;
    private static Vfs* lenient;

    public static void Register()
    {
        system = FindVfs(null);
        Register(Strict);
        lenient = Register(Lenient);
    }

    /// <summary>Makes room for the checksums. The database must still be empty.</summary>
    public static void Reserve(SafeHandle database)
    {
        var bytes = Size;
        _ = FileControl(database.DangerousGetHandle(), null, ControlsReservedBytes, &bytes);
    }

    public static bool AreReserved(SafeHandle database)
    {
        var bytes = -1;
        return FileControl(database.DangerousGetHandle(), null, ControlsReservedBytes, &bytes) == 0 && bytes == Size;
    }

    private static Vfs* Register(string name)
    {
        var vfs = (Vfs*)NativeMemory.Alloc((nuint)sizeof(Vfs));
        *vfs = *system;
        vfs->Name = Marshal.StringToCoTaskMemUTF8(name);
        vfs->FileSize = system->FileSize + sizeof(OpenFile);
        vfs->Open = &Open;
        return RegisterVfs(vfs, makeDefault: 0) == 0 ? vfs : throw new InvalidOperationException($"No VFS {name}.");
    }

    private static OpenFile* StateOf(Methods** file) => (OpenFile*)((byte*)file + system->FileSize);

    [UnmanagedCallersOnly]
    private static int Open(Vfs* vfs, nint path, Methods** file, int flags, int* resultFlags)
    {
        var code = system->Open(system, path, file, flags, resultFlags);
        if (code != 0 || (flags & (OpensDatabase | OpensWal)) == 0)
        {
            return code;
        }

        var state = StateOf(file);
        *state = new OpenFile { System = *file, Own = **file, IsLenient = vfs == lenient };
        state->Own.DeviceCharacteristics = &DeviceCharacteristics;
        if ((flags & OpensWal) == 0)
        {
            state->Own.Read = &ReadDatabase;
            state->Own.Write = &WriteDatabase;
        }
        else
        {
            state->Wal = GCHandle.Alloc(Join(Marshal.PtrToStringUTF8(path)!));
            state->Own.Read = &ReadWal;
            state->Own.Write = &WriteWal;
            state->Own.Close = &CloseWal;
        }

        *file = &state->Own;
        return code;
    }

    [UnmanagedCallersOnly]
    private static int DeviceCharacteristics(Methods** file) =>
        StateOf(file)->System->DeviceCharacteristics(file) & ~ReadsPartsOfPages;

    [UnmanagedCallersOnly]
    private static int ReadDatabase(Methods** file, byte* bytes, int length, long offset)
    {
        var state = StateOf(file);
        var code = state->System->Read(file, bytes, length, offset);
        if (code != 0)
        {
            return code;
        }

        NoteHeader(state, bytes, length, offset);
        if (!state->HasChecksums || state->IsLenient || length <= HeaderSize)
        {
            return code;
        }

        return length == PageSize && *StoredChecksum(bytes) == Checksum(bytes, offset) ? code : Mismatch;
    }

    [UnmanagedCallersOnly]
    private static int WriteDatabase(Methods** file, byte* bytes, int length, long offset)
    {
        var state = StateOf(file);
        NoteHeader(state, bytes, length, offset);
        if (state->HasChecksums && length == PageSize)
        {
            *StoredChecksum(bytes) = Checksum(bytes, offset);
        }

        return state->System->Write(file, bytes, length, offset);
    }

    [UnmanagedCallersOnly]
    private static int ReadWal(Methods** file, byte* bytes, int length, long offset)
    {
        var state = StateOf(file);
        var code = state->System->Read(file, bytes, length, offset);
        var checksums = WalOf(state).Checksums;
        if (code == 0 && length == FrameHeaderSize + PageSize)
        {
            // SQLite reads a whole frame only to verify it.
            checksums[offset + FrameHeaderSize] = Checksum(bytes + FrameHeaderSize, 0);
        }

        var isChecked = code == 0 && length == PageSize && !state->IsLenient;
        return isChecked && checksums.TryGetValue(offset, out var known) && known != Checksum(bytes, 0)
            ? Mismatch
            : code;
    }

    [UnmanagedCallersOnly]
    private static int WriteWal(Methods** file, byte* bytes, int length, long offset)
    {
        var state = StateOf(file);
        if (length == PageSize)
        {
            WalOf(state).Checksums[offset] = Checksum(bytes, 0);
        }

        return state->System->Write(file, bytes, length, offset);
    }

    [UnmanagedCallersOnly]
    private static int CloseWal(Methods** file)
    {
        var state = StateOf(file);
        var wal = WalOf(state);
        state->Wal.Free();
        lock (Wals)
        {
            if (--wal.Users == 0)
            {
                Wals.Remove(wal.Path);
            }
        }

        return state->System->Close(file);
    }

    private static Wal Join(string path)
    {
        lock (Wals)
        {
            if (!Wals.TryGetValue(path, out var wal))
            {
                Wals[path] = wal = new Wal(path);
            }

            wal.Users++;
            return wal;
        }
    }

    private static Wal WalOf(OpenFile* state) => (Wal)state->Wal.Target!;

    private static void NoteHeader(OpenFile* state, byte* bytes, int length, long offset)
    {
        if (offset == 0 && length >= HeaderSize)
        {
            state->HasChecksums |= bytes[ReservedBytesInHeader] == Size;
        }
    }

    private static ulong* StoredChecksum(byte* page) => (ulong*)(page + PageSize - Size);

    // With the offset in it, a page that was written to the wrong place fails too.
    private static ulong Checksum(byte* page, long offset) =>
        XxHash3.HashToUInt64(new ReadOnlySpan<byte>(page, PageSize - Size)) + (ulong)offset;

    [LibraryImport(Library, EntryPoint = "sqlite3_vfs_find")]
    private static partial Vfs* FindVfs(byte* name);

    [LibraryImport(Library, EntryPoint = "sqlite3_vfs_register")]
    private static partial int RegisterVfs(Vfs* vfs, int makeDefault);

    [LibraryImport(Library, EntryPoint = "sqlite3_file_control")]
    private static partial int FileControl(nint database, byte* schema, int operation, int* argument);

    private sealed class Wal(string path)
    {
        public string Path => path;

        public int Users { get; set; }

        /// <summary>By the page's offset in the log.</summary>
        public ConcurrentDictionary<long, ulong> Checksums { get; } = [];
    }

    /// <summary>What this keeps for a file, after what the system's VFS does.</summary>
    private struct OpenFile
    {
        public Methods* System;
        public Methods Own;
        public GCHandle Wal;
        public bool HasChecksums;
        public bool IsLenient;
    }

    /// <summary>Version 3 of <c>sqlite3_vfs</c>, on a 64-bit machine.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 168)]
    private struct Vfs
    {
        [FieldOffset(4)]
        public int FileSize;

        [FieldOffset(24)]
        public nint Name;

        [FieldOffset(40)]
        public delegate* unmanaged<Vfs*, nint, Methods**, int, int*, int> Open;
    }

    /// <summary>Version 3 of <c>sqlite3_io_methods</c>, on a 64-bit machine.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 152)]
    private struct Methods
    {
        [FieldOffset(8)]
        public delegate* unmanaged<Methods**, int> Close;

        [FieldOffset(16)]
        public delegate* unmanaged<Methods**, byte*, int, long, int> Read;

        [FieldOffset(24)]
        public delegate* unmanaged<Methods**, byte*, int, long, int> Write;

        [FieldOffset(96)]
        public delegate* unmanaged<Methods**, int> DeviceCharacteristics;
    }
}

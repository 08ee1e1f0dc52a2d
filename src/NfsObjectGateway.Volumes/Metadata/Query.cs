using SQLitePCL;

namespace NfsObjectGateway.Volumes.Metadata;

/// <summary>One run of a prepared statement, and its current row.</summary>
internal readonly struct Query(Database database, sqlite3_stmt statement) : IDisposable
{
    public Query Bind(int index, long value) => Checked(raw.sqlite3_bind_int64(statement, index, value));

    public Query Bind(int index, long? value) => value is { } number ? Bind(index, number) : BindNull(index);

    public Query Bind(int index, string value) => Checked(raw.sqlite3_bind_text(statement, index, value));

    public Query Bind(int index, ReadOnlySpan<byte> value) => Checked(
        value.IsEmpty
            ? raw.sqlite3_bind_zeroblob(statement, index, 0)
            : raw.sqlite3_bind_blob(statement, index, value));

    public Query BindOptional(int index, byte[]? value) => value is null ? BindNull(index) : Bind(index, value);

    public bool Next() => raw.sqlite3_step(statement) switch
    {
        raw.SQLITE_ROW => true,
        raw.SQLITE_DONE => false,
        var code => throw database.Failure(code),
    };

    public void Run()
    {
        using var query = this;
        Next();
    }

    public List<T> ToList<T>(Func<Query, T> read)
    {
        using var row = this;
        var items = new List<T>();
        while (Next())
        {
            items.Add(read(row));
        }

        return items;
    }

    public T? FirstOrDefault<T>(Func<Query, T> read)
        where T : class
    {
        using var row = this;
        return Next() ? read(row) : null;
    }

    public bool IsNull(int column) => raw.sqlite3_column_type(statement, column) == raw.SQLITE_NULL;

    public long Number(int column) => raw.sqlite3_column_int64(statement, column);

    public string Text(int column) => raw.sqlite3_column_text(statement, column).utf8_to_string();

    /// <summary>Valid until the next row.</summary>
    public ReadOnlySpan<byte> Span(int column) => raw.sqlite3_column_blob(statement, column);

    public byte[] Bytes(int column) => Span(column).ToArray();

    public void Dispose() => raw.sqlite3_reset(statement);

    private Query BindNull(int index) => Checked(raw.sqlite3_bind_null(statement, index));

    private Query Checked(int code)
    {
        database.Check(code);
        return this;
    }
}

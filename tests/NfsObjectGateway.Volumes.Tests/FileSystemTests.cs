namespace NfsObjectGateway.Volumes.Tests;

public sealed class FileSystemTests
{
    private static readonly Caller Ann = new(1000, 1000, new uint[] { 50 });
    private static readonly Caller Bob = new(1001, 1001);

    [Fact]
    public void The_ctime_rises_with_every_change_even_when_the_clock_steps_back() =>
        SimulatedTime.Run(async time =>
        {
            await using var test = await time.StartAsync();
            var seen = new List<Inode> { await test.Files.MakeAsync("f") };
            time.StepClock(TimeSpan.FromDays(-1));
            Func<Task>[] changes =
            [
                () => test.Files.WriteAsync("f", 0, [1]),
                () => test.Files.SetAsync("f", new() { Mode = Octal("600") }),
                () => test.Files.TruncateAsync("f", 0),
                () => test.Files.LinkAsync(Caller.Root, seen[0].File, test.Files.Place("g"), Cancel).AsTask(),
                () => test.Files.RenameAsync("g", "h"),
                () => test.Files.RemoveAsync("h"),
            ];

            foreach (var change in changes)
            {
                await change();
                seen.Add(test.Files.Stat("f"));
            }

            Assert.All(seen.Zip(seen.Skip(1)), step => Assert.True(
                step.Second.Ctime.Value > step.First.Ctime.Value && step.Second.Change > step.First.Change));
        });

    [Fact]
    public async Task A_listing_meets_each_lasting_name_once_through_changes_and_a_restore()
    {
        await using var test = await TestVolume.StartAsync();
        foreach (var name in "fedcba")
        {
            await test.Files.MakeAsync($"{name}");
        }

        var first = test.Files.List(Caller.Root, test.Files.Root, 0, 3).Value;
        await test.Files.RemoveAsync("d");
        await test.Files.MakeAsync("new");
        await test.Files.RenameAsync("new", "f");
        await test.Files.CommitAsync("f");
        await test.RestartAsync(loseDisk: true);
        var rest = test.Files.List(Caller.Root, test.Files.Root, first.Entries[^1].Cookie, 3).Value;

        Assert.Equal((false, true), (first.AtEnd, rest.AtEnd));
        Assert.Equal(Utf8("fedcba"), first.Entries.Concat(rest.Entries).SelectMany(entry => entry.Name));
    }

    [Theory]
    [InlineData("d/renamed")]
    [InlineData("moved")]
    public async Task A_listing_meets_each_name_once_though_each_is_renamed_away_and_back(string away)
    {
        await using var test = await TestVolume.StartAsync();
        var directory = await test.Files.MakeAsync("d", FileType.Directory);
        foreach (var name in "abc")
        {
            await test.Files.MakeAsync($"d/{name}");
        }

        var (met, cookie) = ("", 0UL);
        while (met.Length < 10 && test.Files.List(Caller.Root, directory.File, cookie, 1).Value.Entries is [var entry])
        {
            met += (char)entry.Name[0];
            cookie = entry.Cookie;
            await test.Files.RenameAsync($"d/{met[^1]}", away);
            await test.Files.RenameAsync(away, $"d/{met[^1]}");
        }

        Assert.Equal("abc", met);
        await test.Volume.DrainAsync(Cancel);
        Assert.Empty(await test.CheckAsync());
    }

    [Fact]
    public async Task Names_are_bytes_and_need_not_be_text()
    {
        await using var test = await TestVolume.StartAsync();
        byte[][] names = [[0xff, 0xfe], [0xff, 0xfd], Utf8("A"), Utf8("a"), Utf8("1"), Utf8("01"), Utf8(new('x', 255))];
        foreach (var name in names)
        {
            await test.Files.CreateAsync(Caller.Root, new(test.Files.Root, name), new(FileType.Regular), Cancel);
        }

        await test.Volume.DrainAsync(Cancel);
        await test.RestartAsync(loseDisk: true);

        Assert.Equal(
            names, test.Files.List(Caller.Root, test.Files.Root, 0, 100).Value.Entries.Select(entry => entry.Name));
    }

    [Fact]
    public async Task A_file_that_is_unlinked_while_held_lives_until_its_release_across_a_restore_too()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("held", Noise(10));
        await test.Files.SaveAsync("forgotten", Noise(10));
        var (held, forgotten) = (test.Files.Stat("held").File, test.Files.Stat("forgotten").File);
        Assert.True(test.Files.TryHold(held) && test.Files.TryHold(forgotten));
        await test.Files.RemoveAsync("held");
        await test.Files.RemoveAsync("forgotten");
        await test.Files.CommitAsync(held, Cancel);

        test.KeepsReclaiming = true;
        await test.RestartAsync(loseDisk: true);
        Assert.True(test.Files.TryHold(held));
        test.Files.EndReclaim();

        Assert.Equal(10, (await test.Files.ReadAsync(Caller.Root, new(held, 0), new byte[20], Cancel)).Count);
        Assert.Equal(FileStatus.Stale, test.Files.GetAttributes(forgotten, out _));
        test.Files.Release(held);
        Assert.Equal(FileStatus.Stale, test.Files.GetAttributes(held, out _));
    }

    [Fact]
    public async Task Seeking_sees_published_and_dirty_data_and_the_holes_between()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.SaveAsync("f", Noise(300));
        await test.Files.PunchAsync(Caller.Root, test.Files.At("f", 100), 100, Cancel);
        await test.Files.AllocateAsync(Caller.Root, test.Files.At("f", 0), 1000, Cancel);
        await test.Files.WriteAsync("f", 250, Noise(150));
        await test.Files.WriteAsync("f", 500, Noise(100));
        long SeekData(long from) => test.Files.SeekData(Caller.Root, test.Files.At("f", from)).Value;
        async Task<long> SeekHoleAsync(long from) =>
            (await test.Files.SeekHoleAsync(Caller.Root, test.Files.At("f", from), Cancel)).Value;

        long[] starts = [0, 100, 200, 400, 550, 600];
        Assert.Equal([0, 200, 200, 500, 550, 1000], starts.Select(SeekData));
        var holes = await Task.WhenAll(starts.Select(SeekHoleAsync));
        Assert.Equal([100, 100, 400, 400, 600, 600], holes);
        Assert.Equal(FileStatus.BeyondEnd, test.Files.SeekData(Caller.Root, test.Files.At("f", 1000)).Status);
        await test.Files.CommitAsync("f");
        Assert.Equal(400, test.Files.Stat("f").Used);
    }

    [Fact]
    public async Task A_clone_moves_no_data_and_the_two_files_then_change_apart()
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("source");
        await test.Files.MakeAsync("copy");
        await test.Files.WriteAsync("source", 0, Noise(MiB));

        var clone =
            await test.Files.CloneAsync(
                Caller.Root, new(test.Files.At("source", 0), test.Files.At("copy", 0), 0), Cancel);
        await test.RestartAsync(loseDisk: true);
        await test.Files.SaveAsync("source", [9]);

        Assert.Equal(MiB, clone.Value);
        Assert.Single(test.Store.Keys("chunks/"));
        await test.Files.AssertHoldsAsync("copy", Noise(MiB));
    }

    [Theory]
    [InlineData(long.MaxValue - 10, "Ok")]
    [InlineData(long.MaxValue - 9, "TooLarge")]
    [InlineData(ulong.MaxValue - 5, "TooLarge")]
    public async Task A_file_reaches_up_to_the_largest_signed_offset(ulong offset, string expected)
    {
        await using var test = await TestVolume.StartAsync();
        var at = new FilePosition((await test.Files.MakeAsync("f")).File, offset);
        var data = new byte[20];

        Assert.Equal(expected, $"{(await test.Files.WriteAsync(Caller.Root, at, Noise(10), true, Cancel)).Status}");
        Assert.Equal(expected, $"{(await test.Files.AllocateAsync(Caller.Root, at, 10, Cancel)).Status}");
        await test.Files.CommitAsync("f");
        await test.RestartAsync(loseDisk: true);
        var read = await test.Files.ReadAsync(Caller.Root, at, data, Cancel);

        Assert.Equal((FileStatus.Ok, true), (read.Status, read.AtEnd));
        Assert.Equal(expected == "Ok" ? Noise(10) : [], data[..read.Count]);
    }

    [Fact]
    public async Task Extended_attributes_follow_their_mode_their_limits_and_the_file()
    {
        await using var test = await TestVolume.StartAsync();
        var file = (await test.Files.MakeAsync("f")).File;
        async Task<FileStatus> SetAsync(
            Caller caller, string name, byte[] value, ExtendedAttributeMode mode = default) =>
            (await test.Files.SetExtendedAttributeAsync(caller, file, Utf8(name), value, mode, Cancel)).Status;

        Assert.Equal(FileStatus.NoAttribute, await SetAsync(Caller.Root, "b", [1], ExtendedAttributeMode.Replace));
        Assert.Equal(FileStatus.Ok, await SetAsync(Caller.Root, "b", [1], ExtendedAttributeMode.Create));
        Assert.Equal(FileStatus.Exists, await SetAsync(Caller.Root, "b", [2], ExtendedAttributeMode.Create));
        Assert.Equal(FileStatus.Ok, await SetAsync(Caller.Root, "a", []));
        Assert.Equal(FileStatus.AccessDenied, await SetAsync(Bob, "b", [3]));
        Assert.Equal(FileStatus.AttributeTooLarge, await SetAsync(Caller.Root, "c", new byte[(64 * KiB) + 1]));
        await test.Files.CommitAsync("f");
        await test.RestartAsync(loseDisk: true);

        Assert.Equal([Utf8("a"), Utf8("b")], test.Files.ListExtendedAttributes(Bob, file).Value);
        Assert.Equal([1], test.Files.GetExtendedAttribute(Bob, file, "b"u8).Value);
        Assert.Equal([], test.Files.GetExtendedAttribute(Bob, file, "a"u8).Value!);
        await test.Files.RemoveExtendedAttributeAsync(Caller.Root, file, Utf8("b"), Cancel);
        Assert.Equal(FileStatus.NoAttribute, test.Files.GetExtendedAttribute(Bob, file, "b"u8).Status);
    }

    [Fact]
    public async Task A_file_takes_2048_extended_attributes_and_each_can_then_still_be_replaced()
    {
        await using var test = await TestVolume.StartAsync();
        var file = (await test.Files.MakeAsync("f")).File;
        async Task<FileStatus> SetAsync(int name) => (await test.Files.SetExtendedAttributeAsync(
            Caller.Root, file, Utf8($"{name}"), Noise(100), default, Cancel)).Status;

        var statuses = await Task.WhenAll(Enumerable.Range(0, 2048).Select(SetAsync));

        Assert.All(statuses, status => Assert.Equal(FileStatus.Ok, status));
        Assert.Equal((FileStatus.NoSpace, FileStatus.Ok), (await SetAsync(2048), await SetAsync(7)));
        Assert.Equal(2048, test.Files.ListExtendedAttributes(Caller.Root, file).Value!.Count);
    }

    [Theory]
    [InlineData(50, 50)]
    [InlineData(51, 1000)]
    public async Task A_new_file_gets_the_group_that_its_maker_asks_for_if_she_is_in_it(uint asked, uint given)
    {
        await using var test = await TestVolume.StartAsync();
        await test.Files.MakeAsync("d", FileType.Directory, new() { Uid = Ann.Uid });
        var request = new NewFile(FileType.Regular, new() { Gid = asked });

        Assert.Equal(given, (await test.Files.CreateAsync(Ann, test.Files.Place("d/f"), request, Cancel)).File!.Gid);
    }

    [Theory]
    [InlineData("allocate within")]
    [InlineData("allocate beyond")]
    [InlineData("punch")]
    [InlineData("clone")]
    public async Task Another_users_change_of_a_range_takes_away_setuid_and_setgid(string how)
    {
        await using var test = await TestVolume.StartAsync();
        var files = test.Files;
        await files.SaveAsync("source", Noise(10));
        await files.SaveAsync("f", Noise(100));
        await files.SetAsync("f", new() { Mode = Octal("6777") });
        var at = files.At("f", 10);

        var status = how switch
        {
            "allocate within" => (await files.AllocateAsync(Bob, at, 10, Cancel)).Status,
            "allocate beyond" => (await files.AllocateAsync(Bob, at, 1000, Cancel)).Status,
            "punch" => (await files.PunchAsync(Bob, at, 10, Cancel)).Status,
            _ => (await files.CloneAsync(Bob, new(files.At("source", 0), at, 0), Cancel)).Status,
        };

        Assert.Equal((FileStatus.Ok, Octal("777")), (status, files.Stat("f").Mode));
    }

    [Fact]
    public async Task Without_a_capacity_the_file_counts_fit_32_bits_and_no_more_can_be_allocated_than_is_free()
    {
        await using var test = await TestVolume.StartAsync();
        var at = new FilePosition((await test.Files.MakeAsync("f")).File, 0);
        var space = test.Files.SpaceAt(test.Files.Root);
        async Task<FileStatus> AllocateAsync(long length) =>
            (await test.Files.AllocateAsync(Caller.Root, at, (ulong)length, Cancel)).Status;

        Assert.Equal((int.MaxValue, 2), (space.TotalFiles, space.TotalFiles - space.FreeFiles));
        Assert.Equal(FileStatus.NoSpace, await AllocateAsync(space.FreeBytes + 1));
        Assert.Equal(FileStatus.Ok, await AllocateAsync(space.FreeBytes));
    }

    [Fact]
    public async Task A_setgid_directory_passes_on_its_group_and_a_sticky_one_guards_its_names()
    {
        await using var test = await TestVolume.StartAsync();
        var files = test.Files;
        await files.MakeAsync("d", FileType.Directory, new() { Gid = 50 });
        await files.SetAsync("d", new() { Mode = Octal("3777") });
        var program = new NewFile(FileType.Regular, new() { Mode = Octal("2755"), Uid = 0 });

        var anns = (await files.CreateAsync(Ann, files.Place("d/ann"), program, Cancel)).File!;
        var bobs = (await files.CreateAsync(Bob, files.Place("d/bob"), program, Cancel)).File!;
        var below = (await files.CreateAsync(Bob, files.Place("d/sub"), new(FileType.Directory), Cancel)).File!;

        Assert.Equal((1000u, 50u, Octal("2755")), (anns.Uid, anns.Gid, anns.Mode));
        Assert.Equal((1001u, 50u, Octal("755")), (bobs.Uid, bobs.Gid, bobs.Mode));
        Assert.Equal((50u, Octal("2755")), (below.Gid, below.Mode));
        Assert.Equal(
            FileStatus.NotPermitted, (await files.RemoveAsync(Bob, files.Place("d/ann"), default, Cancel)).Status);
        Assert.Equal(
            FileStatus.NotPermitted, (await files.RenameAsync(Bob, files.Place("d/bob"), files.Place("d/ann"), Cancel))
                .Status);
        Assert.Equal(FileStatus.Ok, (await files.RemoveAsync(Ann, files.Place("d/ann"), default, Cancel)).Status);
    }

    [Fact]
    public async Task A_write_or_a_new_owner_takes_away_setuid_and_only_root_gives_files_away()
    {
        await using var test = await TestVolume.StartAsync();
        var files = test.Files;
        var privileged = new AttributeUpdate { Mode = Octal("6777"), Uid = 1000, Gid = 1000 };
        var written = (await files.MakeAsync("written", attributes: privileged)).File;
        var owned = (await files.MakeAsync("owned", attributes: privileged)).File;
        async Task<FileStatus> SetAsync(Caller caller, AttributeUpdate update) =>
            (await files.SetAttributesAsync(caller, owned, update, null, Cancel)).Status;

        await files.WriteAsync(Bob, new(written, 0), Noise(1), false, Cancel);

        Assert.Equal(Octal("777"), files.Stat("written").Mode);
        Assert.Equal(FileStatus.NotPermitted, await SetAsync(Ann, new() { Uid = 1001 }));
        Assert.Equal(FileStatus.NotPermitted, await SetAsync(Ann, new() { Gid = 1001 }));
        Assert.Equal(FileStatus.NotPermitted, await SetAsync(Bob, new() { Mode = Octal("777") }));
        Assert.Equal(FileStatus.NotPermitted, await SetAsync(Bob, new() { Mtime = new(new Timestamp(1)) }));
        Assert.Equal(FileStatus.Ok, await SetAsync(Bob, new() { Atime = TimeUpdate.Now, Mtime = TimeUpdate.Now }));
        Assert.Equal(Octal("6777"), files.Stat("owned").Mode);
        Assert.Equal(FileStatus.Ok, await SetAsync(Ann, new() { Gid = 50 }));
        Assert.Equal(Octal("777"), files.Stat("owned").Mode);
    }

    [Theory]
    [InlineData(-1, 999_999_999)]
    [InlineData(0, 0)]
    [InlineData(1L << 32, 5)]
    public void A_time_before_or_long_after_1970_keeps_its_seconds_and_nanoseconds(long seconds, uint nanoseconds)
    {
        var time = Timestamp.From(seconds, nanoseconds);

        Assert.Equal((seconds, nanoseconds), (time.Seconds, time.Nanoseconds));
    }
}

using System.Net;
using Amazon.S3;
using Microsoft.Extensions.Time.Testing;
using NfsObjectGateway.Testing.Rigs;

namespace NfsObjectGateway.Storage.Tests;

public sealed class S3FaultTests : IAsyncLifetime
{
    /// <summary>More than the kernel takes before the server reads.</summary>
    private static readonly byte[] Chunk = new byte[16 << 20];

    private readonly FakeTimeProvider time = new();
    private MemoryS3Server server = null!;
    private S3Store store = null!;

    private static CancellationToken Token => TestContext.Current.CancellationToken;

    public async ValueTask InitializeAsync()
    {
        server = await MemoryS3Server.StartAsync();
        store = new(server.Options() with { Time = time });
    }

    public ValueTask DisposeAsync()
    {
        store.Dispose();
        return server.DisposeAsync();
    }

    [Theory]
    [InlineData(nameof(S3Fault.Busy), nameof(StoreFault.Unavailable), "503 SlowDown")]
    [InlineData(nameof(S3Fault.Denied), nameof(StoreFault.Refused), "Allow these credentials s3:")]
    [InlineData(nameof(S3Fault.MissingPage), nameof(StoreFault.Refused), "--endpoint")]
    public async Task A_failing_call_is_one_request_and_one_line(string fault, string kind, string expected)
    {
        await server.SetFaultAsync(Enum.Parse<S3Fault>(fault));
        var calls = EveryCall(store);

        foreach (var call in calls)
        {
            await FailsAsync(Enum.Parse<StoreFault>(kind), expected, call);
        }

        Assert.Equal(calls.Length, (await server.TrafficAsync()).Requests);
    }

    [Fact]
    public async Task A_silent_or_absent_server_fails_every_call_in_time()
    {
        await server.SetFaultAsync(S3Fault.Silent);
        using var silent = new S3Store(server.Options() with { Timeout = TimeSpan.FromMilliseconds(200) });
        using var absent = new S3Store(server.Options() with { Endpoint = new($"http://127.0.0.1:{Rig.ClaimPort()}") });

        await FailsAsync(
            StoreFault.Unavailable, "did not answer", () => silent.PutAsync("a", new byte[1 << 20], Token));
        await Task.WhenAll(
            EveryCall(silent).Select(call => FailsAsync(StoreFault.Unavailable, "did not answer", call)));
        await Task.WhenAll(EveryCall(absent).Select(call => FailsAsync(StoreFault.Unavailable, "refused", call)));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(1 << 20)]
    public async Task A_conflict_is_neither_won_nor_lost(int size)
    {
        await server.SetFaultAsync(S3Fault.Conflict);

        await FailsAsync(StoreFault.Unavailable, "409", () => store.TryCreateAsync("key", new byte[size], Token));
    }

    [Theory]
    [InlineData(10)]
    [InlineData(1 << 20)]
    public async Task A_bucket_at_its_quota_is_full_until_something_is_deleted(int size)
    {
        await server.SetQuotaAsync(size);
        await store.PutAsync("first", new byte[size], Token);

        await FailsAsync(StoreFault.Full, "is full", () => store.PutAsync("second", new byte[size], Token));

        await store.DeleteAsync(["first"], Token);
        await store.PutAsync("second", new byte[size], Token);
    }

    [Theory]
    [InlineData(403, "QuotaExceeded", "")]
    [InlineData(400, "XMinioAdminBucketQuotaExceeded", "Bucket quota exceeded")]
    [InlineData(507, "XMinioStorageFull", "")]
    [InlineData(507, null, "")]
    [InlineData(403, "AccessDenied", "Cannot upload files, storage cap exceeded.")]
    [InlineData(403, "AccessDenied", "Forbidden: Bucket size quota is reached")]
    public void Each_kind_of_store_is_understood_when_it_says_that_it_is_full(int status, string? code, string text)
    {
        var answer = new AmazonS3Exception(text) { StatusCode = (HttpStatusCode)status, ErrorCode = code };

        Assert.Equal(StoreFault.Full, new S3Failures(server.Options()).Explain(answer, "s3:PutObject").Fault);
    }

    [Fact]
    public async Task A_lost_reply_is_a_failure_though_the_object_landed()
    {
        await server.SetFaultAsync(S3Fault.LostReply);

        await FailsAsync(StoreFault.Unavailable, "Cannot reach", () => store.TryCreateAsync("key", new byte[1], Token));

        Assert.False(await store.TryCreateAsync("key", new byte[1], Token));
    }

    [Fact]
    public async Task A_rejected_condition_is_unsupported()
    {
        await server.SetFaultAsync(S3Fault.RejectsConditions);

        await FailsAsync(StoreFault.Unsupported, "501", () => store.TryCreateAsync("key", new byte[1], Token));
    }

    [Fact]
    public async Task Wrong_answers_never_pass_for_data()
    {
        await store.PutAsync("key", new byte[100], Token);

        await server.SetFaultAsync(S3Fault.CutsBodies);
        await FailsAsync(StoreFault.Unavailable, "", () => store.GetAsync("key", Token));
        await FailsAsync(StoreFault.Unavailable, "", () => store.ReadAsync("key", 0, new byte[100], Token));

        await server.SetFaultAsync(S3Fault.IgnoresRanges);
        await FailsAsync(StoreFault.Unsupported, "ranges", () => store.ReadAsync("key", 1, new byte[9], Token));

        await server.SetFaultAsync(S3Fault.WebPage);
        foreach (var call in EveryCall(store)[..^1])
        {
            await FailsAsync(StoreFault.Refused, "did not answer as S3 does", call);
        }
    }

    [Theory]
    [InlineData(1, "x-amz-content-sha256")]
    [InlineData(1 << 20, "x-amz-checksum-crc32")]
    public async Task A_put_carries_a_checksum_and_the_chosen_options_and_waits_for_no_go_ahead(int size, string guard)
    {
        using var chosen = new S3Store(server.Options() with { KmsKey = "alias/files", StorageClass = "STANDARD_IA" });

        await chosen.PutAsync("key", new byte[size], Token);
        await chosen.PutAsync("key", new byte[size], Token);

        var headers = (await server.TrafficAsync()).LastPut;
        Assert.Contains(guard, headers.Keys);
        Assert.Equal("aws:kms", headers["x-amz-server-side-encryption"]);
        Assert.Equal("alias/files", headers["x-amz-server-side-encryption-aws-kms-key-id"]);
        Assert.Equal("STANDARD_IA", headers["x-amz-storage-class"]);
        Assert.DoesNotContain("expect", headers.Keys);
    }

    [Theory]
    [InlineData(nameof(S3Fault.RejectsChecksums))]
    [InlineData(nameof(S3Fault.IgnoresChecksums))]
    public async Task Large_bodies_are_signed_once_the_store_shows_that_it_checks_no_crc(string fault)
    {
        await server.SetFaultAsync(Enum.Parse<S3Fault>(fault));

        Assert.True(await store.TryCreateAsync("first", new byte[1 << 20], Token));
        Assert.True(await store.TryCreateAsync("second", new byte[1 << 20], Token));

        var traffic = await server.TrafficAsync();
        Assert.Matches("^[0-9a-f]{64}$", traffic.LastPut["x-amz-content-sha256"]);
        Assert.Equal(1, traffic.Faulted);
    }

    [Theory]
    [InlineData(250_000)]
    [InlineData(300_000)]
    public async Task An_upload_that_takes_longer_than_the_timeout_on_a_slow_link_is_sent_once(int size)
    {
        await store.PutAsync("warm-up", new byte[size], Token);
        using var link = new SlowLink(server.Endpoint, bytesPerSecond: 50_000);
        using var far = new S3Store(
            server.Options() with { Endpoint = link.Endpoint, Timeout = TimeSpan.FromSeconds(4) });

        await far.PutAsync("key", new byte[size], Token);

        Assert.Equal(2 * size, (await server.TrafficAsync()).BytesReceived);
    }

    [Fact]
    public async Task A_refusal_that_comes_before_the_body_is_heard()
    {
        await server.SetFaultAsync(S3Fault.DeniesPutsEarly);

        await FailsAsync(StoreFault.Refused, "403 AccessDenied", () => store.PutAsync("key", Chunk, Token));
        await FailsAsync(StoreFault.Refused, "403 AccessDenied", () => store.PutAsync("key", new byte[200_000], Token));
    }

    [Fact]
    public async Task A_presigned_put_that_is_dropped_is_signed_the_next_time()
    {
        await server.SetFaultAsync(S3Fault.DropsPresigned);

        await FailsAsync(StoreFault.Unavailable, "Cannot reach", () => store.PutAsync("key", Chunk, Token));

        await store.PutAsync("key", Chunk, Token);
        await store.PutAsync("key", Chunk, Token);
        Assert.Equal(1, (await server.TrafficAsync()).Faulted);
    }

    [Fact]
    public async Task Presigning_comes_back_after_a_refusal_and_is_tried_ever_more_seldom_if_that_lasts()
    {
        var content = new byte[300_000];
        await server.SetFaultAsync(S3Fault.RefusesPresignedEarly);
        List<long> refusals = [];
        for (var step = 0; step < 8; step++)
        {
            await store.PutAsync("key", content, Token);
            refusals.Add((await server.TrafficAsync()).Faulted);
            time.Advance(TimeSpan.FromSeconds(10));
        }

        Assert.Equal([1, 2, 2, 3, 3, 3, 3, 4], refusals);

        await server.SetFaultAsync(S3Fault.None);
        time.Advance(TimeSpan.FromSeconds(80));
        await store.PutAsync("key", content, Token);
        Assert.DoesNotContain("authorization", (await server.TrafficAsync()).LastPut.Keys);
    }

    [Fact]
    public async Task Batches_of_deletes_come_back_after_a_refusal()
    {
        await server.SetFaultAsync(S3Fault.RejectsBatchDeletes);
        await store.DeleteAsync(["a", "b"], Token);
        await store.DeleteAsync(["a", "b"], Token);
        await server.SetFaultAsync(S3Fault.None);
        time.Advance(TimeSpan.FromSeconds(10));

        await store.DeleteAsync(["a", "b"], Token);

        var requests = (await server.TrafficAsync()).Methods;
        Assert.Equal((2, 4), (requests["POST"], requests["DELETE"]));
    }

    [Fact]
    public async Task A_store_that_wants_an_md5_says_so_once_and_still_gets_batches()
    {
        await server.SetFaultAsync(S3Fault.DeleteNeedsMd5);

        await store.DeleteAsync(["a", "b"], Token);
        await store.DeleteAsync(["a", "b"], Token);

        Assert.Equal(new() { ["POST"] = 3 }, (await server.TrafficAsync()).Methods);
    }

    [Fact]
    public async Task A_denied_put_names_the_setting_for_a_policy_that_wants_encryption()
    {
        await server.SetFaultAsync(S3Fault.WantsAes256);

        await FailsAsync(StoreFault.Refused, "set --sse", () => store.PutAsync("key", new byte[1], Token));
    }

    [Fact]
    public async Task An_archived_object_is_named_in_reads_and_marked_in_listings()
    {
        await store.PutAsync("archive/key", new byte[1], Token);
        await server.SetFaultAsync(S3Fault.Archives);

        const string Named = "s3://test/volume/archive/key is archived";
        await FailsAsync(StoreFault.Archived, Named, () => store.GetAsync("archive/key", Token));
        await FailsAsync(StoreFault.Archived, Named, () => store.ReadAsync("archive/key", 0, new byte[1], Token));
        Assert.True(Assert.Single((await store.ListPageAsync("", null, null, Token)).Objects).InArchiveClass);
    }

    [Fact]
    public async Task A_directory_bucket_that_denies_names_the_action_for_sessions()
    {
        await server.SetFaultAsync(S3Fault.Denied);
        using var express = new S3Store(server.Options() with { Bucket = S3Names.DirectoryBucket });

        foreach (var call in EveryCall(express))
        {
            await FailsAsync(StoreFault.Refused, "s3express:CreateSession", call);
        }
    }

    [Theory]
    [InlineData("127.0.0.1", true, true)]
    [InlineData("127.0.0.1", false, false)]
    [InlineData("127.0.0.2", true, false)]
    public async Task A_bundle_admits_only_its_authority_and_the_right_name(string name, bool inBundle, bool admitted)
    {
        using var scratch = new Scratch();
        var issuer = PrivateAuthority.Create(scratch, IPAddress.Parse(name));
        var other = PrivateAuthority.Create(scratch, IPAddress.Loopback);
        await using var secure = await MemoryS3Server.StartAsync(certificate: issuer.ServerCertificate);
        var bundle = scratch.Write("ca.pem", other.Bundle + "\n" + (inBundle ? issuer.Bundle : ""));
        using var trusting = new S3Store(secure.Options() with { CaBundle = bundle });
        using var plain = new S3Store(secure.Options());

        await FailsAsync(StoreFault.Refused, "--ca-bundle", () => plain.GetAsync("key", Token));
        if (admitted)
        {
            Assert.True(await trusting.TryCreateAsync("key", new byte[1 << 20], Token));
        }
        else
        {
            await FailsAsync(StoreFault.Refused, "TLS", () => trusting.GetAsync("key", Token));
        }
    }

    internal static Func<Task>[] EveryCall(IObjectStore store) =>
    [
        () => store.PutAsync("key", new byte[1], Token),
        () => store.TryCreateAsync("key", new byte[1], Token),
        () => store.GetAsync("key", Token),
        () => store.ReadAsync("key", 0, new byte[1], Token),
        () => store.ListAsync("", null, Token).ToListAsync(Token).AsTask(),
        () => store.DeleteAsync(["key"], Token),
    ];

    private static async Task FailsAsync(StoreFault fault, string expected, Func<Task> call)
    {
        var failure = await Assert.ThrowsAsync<StoreException>(call);
        Assert.Contains(expected, failure.Message);
        Assert.Equal(fault, failure.Fault);
        Assert.DoesNotContain('\n', failure.Message);
    }
}

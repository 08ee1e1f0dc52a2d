using System.Diagnostics.CodeAnalysis;
using System.Net;
using System.Security.Cryptography;
using System.Text;

namespace NfsObjectGateway.Tests.Configuration;

/// <summary>The variables and profiles of the AWS CLI. Every AWS service is pointed at the test's own server.</summary>
public sealed class AwsSettingsTests : IDisposable
{
    private const string SsoProfile = """
        [profile work]
        sso_session = company
        sso_account_id = 111122223333
        sso_role_name = Files
        region = us-east-1

        [sso-session company]
        sso_start_url = https://sso.invalid/start
        sso_region = us-east-1
        """;

    private const string LoginProfile = """
        [profile work]
        login_session = arn:aws:iam::111122223333:user/files
        region = us-east-1
        """;

    private readonly Scratch home = new();

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task The_bundle_in_a_variable_or_in_the_profile_is_trusted(bool inProfile)
    {
        var authority = PrivateAuthority.Create(home, IPAddress.Loopback);
        var bundle = home.Write("ca.pem", authority.Bundle);
        await using var s3 = await MemoryS3Server.StartAsync(certificate: authority.ServerCertificate);
        await using var gateway = new Gateway(s3.Arguments());
        if (inProfile)
        {
            gateway.Environment["AWS_CONFIG_FILE"] = home.Write("config", $"[default]\nca_bundle = {bundle}\n");
        }
        else
        {
            gateway.Environment["AWS_CA_BUNDLE"] = bundle;
        }

        await gateway.ServeAsync();

        (await gateway.AskAsync("drain")).Succeeded();
    }

    [Fact]
    public async Task An_sso_profile_works_once_it_is_signed_in()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = WithProfile(s3, SsoProfile);
        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "aws sso login");

        home.Write(
            $".aws/sso/cache/{SsoCacheName("company")}.json",
            $$"""
            {"startUrl": "https://sso.invalid/start", "region": "us-east-1", "accessToken": "token",
             "expiresAt": "{{DateTime.UtcNow.AddHours(8):s}}Z"}
            """);
        await gateway.ServeAsync();

        Assert.Contains(S3Names.SsoAccessKey, (await s3.TrafficAsync()).LastPut["authorization"]);
    }

    [Fact]
    public async Task A_login_profile_gets_its_credentials_from_the_cli_and_keeps_them()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await using var gateway = WithProfile(s3, LoginProfile);
        gateway.Environment["PATH"] = $"{home["bin"]}:{Environment.GetEnvironmentVariable("PATH")}";
        InstallCli("echo 'Your session has expired.' >&2; exit 255");
        (await gateway.Launch().EndAsync()).FailedWith(ExitStatus.Failed, "aws login");

        InstallCli($$"""
            echo "$AWS_PROFILE $*" >>{{home["calls"]}}
            echo '{"Version": 1, "AccessKeyId": "loginkey", "SecretAccessKey": "secret", "SessionToken": "token",
              "Expiration": "{{DateTime.UtcNow.AddMinutes(14):s}}+00:00"}'
            """);
        await gateway.ServeAsync();

        Assert.Contains("loginkey", (await s3.TrafficAsync()).LastPut["authorization"]);
        Assert.Equal(["work configure export-credentials --format process"], File.ReadAllLines(home["calls"]));
    }

    [Fact]
    public async Task The_sse_setting_satisfies_a_policy_that_demands_aes256()
    {
        await using var s3 = await MemoryS3Server.StartAsync();
        await s3.SetFaultAsync(S3Fault.WantsAes256);
        await using var gateway = new Gateway(s3.Arguments());
        (await gateway.Launch("--sse", "aes256", "--sse-kms-key", "alias/files").EndAsync())
            .FailedWith(ExitStatus.Usage, "AES256 uses no KMS key");

        await gateway.ServeAsync("--sse", "aes256");

        Assert.Equal("AES256", (await s3.TrafficAsync()).LastPut["x-amz-server-side-encryption"]);
    }

    public void Dispose() => home.Dispose();

    [SuppressMessage("Security", "CA5350", Justification = "The AWS CLI names its cache files so.")]
    private static string SsoCacheName(string session) =>
        Convert.ToHexStringLower(SHA1.HashData(Encoding.UTF8.GetBytes(session)));

    private Gateway WithProfile(S3Server s3, string profile)
    {
        var gateway = new Gateway(["--store", $"s3://{S3Server.Bucket}/volume"]);
        gateway.Environment["AWS_ACCESS_KEY_ID"] = null;
        gateway.Environment["AWS_SECRET_ACCESS_KEY"] = null;
        gateway.Environment["AWS_ENDPOINT_URL"] = s3.Endpoint.OriginalString;
        gateway.Environment["AWS_CONFIG_FILE"] = home.Write(".aws/config", profile);
        gateway.Environment["AWS_PROFILE"] = "work";
        gateway.Environment["HOME"] = home.Root;
        return gateway;
    }

    private void InstallCli(string script) => File.SetUnixFileMode(
        home.Write("bin/aws", $"#!/bin/sh\n{script}\n"),
        UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
}

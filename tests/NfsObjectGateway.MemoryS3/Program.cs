// An S3 server for tests and benchmarks: a bucket named "test" and a directory bucket, in memory. It checks no key.
//
//   memory-s3 PORT LATENCY_MS [CERTIFICATE.pfx]
//
// PUT /-/fault/KIND switches a fault on, and GET /-/traffic reports what the server has seen.
// PUT /-/quota/BYTES limits what the bucket holds.
// PUT /-/reserve/MIB prepares memory for that much upload.
// It listens on loopback, and runs until its standard input ends.
using System.Globalization;
using System.Net;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;
using Microsoft.Extensions.DependencyInjection;
using NfsObjectGateway.MemoryS3;

var builder = WebApplication.CreateEmptyBuilder(new());
builder.WebHost.UseKestrelCore().UseKestrelHttpsConfiguration().ConfigureKestrel(kestrel =>
{
    kestrel.Limits.MaxRequestBodySize = null;
    kestrel.Limits.MinRequestBodyDataRate = null;
    kestrel.Limits.MinResponseDataRate = null;
    kestrel.Listen(IPAddress.Loopback, int.Parse(args[0], CultureInfo.InvariantCulture), listen =>
    {
        if (args is [_, _, var certificate])
        {
            listen.UseHttps(certificate);
        }
    });
});
builder.Services.Configure<SocketTransportOptions>(sockets => sockets.UnsafePreferInlineScheduling = true);
builder.Services.AddSingleton<Microsoft.AspNetCore.Connections.IMemoryPoolFactory<byte>, LargeBlocks>();

await using var app = builder.Build();
using var latency = new Latency(TimeSpan.FromMilliseconds(int.Parse(args[1], CultureInfo.InvariantCulture)));
app.Run(new Server(latency).AnswerAsync);
await app.StartAsync();
Console.WriteLine("ready");
Console.In.ReadToEnd();

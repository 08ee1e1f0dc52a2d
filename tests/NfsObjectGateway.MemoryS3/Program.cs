// An S3 server for tests and benchmarks: a bucket named "test" and a directory bucket, in memory. It checks no key.
//
//   memory-s3 PORT LATENCY_MS [CERTIFICATE.pfx]
//
// PUT /-/fault/KIND switches a fault on, and GET /-/traffic reports what the server has seen.
// PUT /-/quota/BYTES limits what the bucket holds.
// PUT /-/distance/LATENCY_MS/MIB_PER_SECOND/LATE_ONE_IN sets how long requests take.
// PUT /-/reserve/MIB prepares memory for that much upload.
// It listens on loopback, and runs until its standard input ends. With a certificate, the next port is plain HTTP.
using System.Globalization;
using System.Net;
using System.Net.Security;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;
using Microsoft.Extensions.DependencyInjection;
using NfsObjectGateway.MemoryS3;

var builder = WebApplication.CreateEmptyBuilder(new());
builder.WebHost.UseKestrelCore().UseKestrelHttpsConfiguration().ConfigureKestrel(kestrel =>
{
    // As S3 does, it speaks only HTTP/1.1.
    kestrel.ConfigureEndpointDefaults(listen => listen.Protocols = HttpProtocols.Http1);
    kestrel.Limits.MaxRequestBodySize = null;
    kestrel.Limits.MinRequestBodyDataRate = null;
    kestrel.Limits.MinResponseDataRate = null;
    var port = int.Parse(args[0], CultureInfo.InvariantCulture);
    if (args is [_, _, var certificate])
    {
        kestrel.Listen(IPAddress.Loopback, port, listen => listen.UseHttps(certificate, null, https =>
            https.OnAuthenticate = (_, tls) => tls.CipherSuitesPolicy = new([TlsCipherSuite.TLS_AES_128_GCM_SHA256])));
        kestrel.Listen(IPAddress.Loopback, port + 1);
    }
    else
    {
        kestrel.Listen(IPAddress.Loopback, port);
    }
});
builder.Services.Configure<SocketTransportOptions>(sockets => sockets.UnsafePreferInlineScheduling = true);
builder.Services.AddSingleton<Microsoft.AspNetCore.Connections.IMemoryPoolFactory<byte>, LargeBlocks>();

await using var app = builder.Build();
app.Run(new Server(new Link(new(int.Parse(args[1], CultureInfo.InvariantCulture)))).AnswerAsync);
await app.StartAsync();
Console.WriteLine("ready");
Console.In.ReadToEnd();

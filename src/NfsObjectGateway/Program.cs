using NfsObjectGateway.Commands;

return await CommandLine.RunAsync(args);

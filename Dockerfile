# docker build --tag nfs-object-gateway:0.1.0 .
FROM --platform=$BUILDPLATFORM mcr.microsoft.com/dotnet/sdk:10.0 AS build
ARG TARGETARCH
WORKDIR /source
COPY .editorconfig global.json Directory.Build.props Directory.Packages.props README.md ./
COPY src src
RUN dotnet restore src/NfsObjectGateway --locked-mode
RUN dotnet publish src/NfsObjectGateway --arch "$TARGETARCH" --output out

FROM mcr.microsoft.com/dotnet/runtime-deps:10.0
COPY --from=build /source/out/nfs-gateway /usr/local/bin/
# The library is for Kerberos, and is loaded only with a keytab.
RUN apt-get update && apt-get install --yes --no-install-recommends libgssapi-krb5-2 && rm -r /var/lib/apt/lists
RUN install -d -o 65532 -g 65532 /var/lib/nfs-gateway
# The program unpacks SQLite's library at its first start.
ENV DOTNET_BUNDLE_EXTRACT_BASE_DIR=/tmp XDG_DATA_HOME=/var/lib
USER 65532:65532
VOLUME /var/lib/nfs-gateway
EXPOSE 2049 9049
ENTRYPOINT ["nfs-gateway"]
CMD ["serve", "--listen", ":2049", "--http", ":9049"]

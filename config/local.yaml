# A volume in a local directory, for trying the gateway out.
#   nfs-gateway serve --config config/local.yaml

# The store stands in for the bucket. It holds the volume, so keep it.
store: ~/nfs-gateway/store

# Metadata and cache. The gateway rebuilds this from the store if it is lost.
data-dir: ~/nfs-gateway/data
cache-size: 1GiB

listen: 127.0.0.1:2049
http: 127.0.0.1:9049

# A volume in AWS S3, served to a VPC.
# Credentials come from the usual AWS sources: variables, a profile, or the machine's role.

store: s3://my-bucket/my-volume
region: us-east-1

data-dir: /var/lib/nfs-gateway
cache-size: 50GiB
memory: 1GiB

# fsync and close wait for the bucket. With "bucket", every change does.
durability: commit

# An allowed client can act as any user, root included, so name only machines that you trust.
listen: 0.0.0.0:2049
allow:
  - 10.0.0.0/16

# For Prometheus. A fenced gateway stays up for a scrape before it exits.
http: 0.0.0.0:9049
fenced-linger: 90s

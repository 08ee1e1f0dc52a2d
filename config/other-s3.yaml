# A volume in another S3 store, such as Ceph or MinIO. The store must honour conditional PUT.

store: s3://my-bucket/my-volume
endpoint: https://s3.example.com:9000

# For a server whose certificate comes from a private authority:
# ca-bundle: /etc/nfs-gateway/ca.pem

# Or leave these out and set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. With them, keep this file private.
access-key-id: my-access-key
secret-access-key: my-secret-key

data-dir: /var/lib/nfs-gateway
cache-size: 10GiB

listen: 0.0.0.0:2049
allow:
  - 192.168.1.0/24
  - 192.168.2.7

# NFSv3 clients need this for locks. It takes port 111, so stop rpcbind first.
portmapper: false

store: {url: s3://test/volume, endpoint: "http://192.0.2.1:9000", region: us-east-1}
credentials: {existingSecret: s3}
extraEnv: [{name: AWS_EC2_METADATA_DISABLED, value: "true"}]
image: {repository: localhost/nfs-object-gateway, pullPolicy: Never}
persistence: {storageClass: local}
csi:
  sidecars:
    provisioner: localhost/provisioner:1
    resizer: localhost/resizer:1
    snapshotter: localhost/snapshotter:1
    registrar: localhost/node-driver-registrar:1

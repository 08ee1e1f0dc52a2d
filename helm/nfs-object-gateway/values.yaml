store:
  # Required: s3://BUCKET/PREFIX. An empty prefix becomes a new volume. Give each release its own.
  url: ""
  # An S3 server other than AWS, such as https://s3.example.com:9000.
  endpoint: ""
  # Needed on AWS unless the pod's identity supplies AWS_REGION, as it does on EKS.
  region: ""
  # More authorities to trust for the endpoint: a PEM file in a ConfigMap or in a Secret.
  caBundle:
    existingConfigMap: ""
    existingSecret: ""
    key: ca.crt

# A Secret with an access key. Without one, the gateway uses the identity of its service account or node.
credentials:
  existingSecret: ""
  accessKeyIdKey: AWS_ACCESS_KEY_ID
  secretAccessKeyKey: AWS_SECRET_ACCESS_KEY

serviceAccount:
  create: true
  # By default, the release's full name.
  name: ""
  # For example, eks.amazonaws.com/role-arn.
  annotations: {}

# What waits for the bucket: fsync and close (commit), every change (bucket), or nothing (disk).
durability: commit

# How far back every moment stays restorable. Deleted data takes up room in the bucket for this long.
history: 24h

# How new data is compressed: lz4, zstd or none.
compression: lz4

# The most file data in the volume, such as 500Gi. By default there is no limit.
capacity: ""

# A Secret with the key that encrypts a new volume. Keep a copy elsewhere: without it the volume is lost.
encryption:
  existingSecret: ""
  key: key

# The pod's memory request and limit, and what the gateway sizes its buffers by.
memory: 512Mi

# The read cache on the data volume. It can take up to 80% of persistence.size.
cacheSize: 10Gi

# The clients to let in. Each can act as any user, and these ranges hold every pod: see docs/deploying.md.
# Nodes with global IPv6 addresses need their range here, or allowOnlyNodes.
allow:
  - 10.0.0.0/8
  - 172.16.0.0/12
  - 192.168.0.0/16
  - 100.64.0.0/10
  - fc00::/7

# In place of "allow", let in just the cluster's nodes. Helm looks them up, so upgrade again after adding one.
allowOnlyNodes: false

# Rules for each directory and client, as in docs/security.md. If there are any, "allow" does not apply.
# Running pods take up a change here without a restart.
exports: []
# - {path: /team-a, clients: [10.0.1.0/24], squash: root}

# RPC-with-TLS on the NFS port. The Secrets can rotate without a restart.
tls:
  # A Secret with tls.crt and tls.key.
  existingSecret: ""
  # A Secret with ca.crt. TLS clients then need a certificate from one of its authorities.
  clientCaSecret: ""

# A Secret with the keytab for nfs/NAME, where NAME is what clients mount. It can rotate without a restart.
kerberos:
  existingSecret: ""
  key: krb5.keytab

# A ConfigMap with the keys "passwd" and "group", for Kerberos, look-up-groups and owners' names: see docs/users.md.
# Pods see a change to it when they restart.
users:
  existingConfigMap: ""

# Also serve port 111, which NFSv3 locks and showmount need.
portmapper: false

# More keys for the gateway's configuration file, such as "snapshot-schedule: 24 hourly, 7 daily" or "lease: 20s".
config: {}

# The data directory: metadata, cache, and changes that are on their way to the bucket.
persistence:
  # With false it is an emptyDir, which needs "durability: bucket".
  enabled: true
  # An upgrade can raise it, if the class allows expansion.
  size: 20Gi
  # By default, the cluster's default class, which EKS lacks. Choose a fast block device.
  storageClass: ""

# Two pods behind the one Service: one serves, and the other takes over within seconds. Needs "durability: bucket".
highAvailability:
  enabled: false
  # The two never share a value of this node label. Use topology.kubernetes.io/zone to outlive a zone.
  topologyKey: kubernetes.io/hostname

# Read-only gateways that follow the volume, behind a Service whose name ends in "-read". Each has an emptyDir.
readReplicas:
  count: 0
  # A Secret with an access key that can only read, under the key names in "credentials". By default, the writer's.
  existingSecret: ""

image:
  # No image is published. Build it from the Dockerfile, and push it where the cluster can pull it.
  # By default nothing is pulled, and the nodes must have an image that was built as nfs-object-gateway.
  repository: ""
  # By default, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

service:
  type: ClusterIP
  # A fixed address also outlives a reinstall, and nodes can mount it without cluster DNS.
  clusterIP: ""
  annotations: {}
  # A LoadBalancer needs these: behind a proxy, the whole Internet has an address that "allow" lets in.
  loadBalancerSourceRanges: []

# How csi, storageClass, staticVolume and the install notes reach the gateway.
mount:
  # By default service.clusterIP if that is set, and else the Service's DNS name.
  server: ""
  options: [nfsvers=4.2, hard]

# The gateway's own CSI driver: claims with a size, that can be expanded, snapshotted and cloned.
csi:
  enabled: false
  # Of the StorageClass and the VolumeSnapshotClass. By default, NAMESPACE-FULLNAME.
  className: ""
  # Each claim records this, so it must never change. By default, FULLNAME.NAMESPACE.csi.
  driverName: ""
  # With Delete, deleting a claim deletes its files.
  reclaimPolicy: Delete
  # "mode" of a new claim's directory, such as "0770", and "files", the most that a claim may hold.
  parameters: {}
  # true, false, or auto for whether the cluster has the VolumeSnapshot API.
  snapshots: auto
  kubeletDir: /var/lib/kubelet
  # For the pod on each node that mounts claims.
  node:
    nodeSelector: {kubernetes.io/os: linux}
    tolerations: [{operator: Exists}]
    priorityClassName: ""
    resources:
      requests: {cpu: 10m, memory: 96Mi}
  sidecars:
    provisioner: registry.k8s.io/sig-storage/csi-provisioner:v6.3.0
    resizer: registry.k8s.io/sig-storage/csi-resizer:v2.2.1
    snapshotter: registry.k8s.io/sig-storage/csi-snapshotter:v8.6.0
    registrar: registry.k8s.io/sig-storage/csi-node-driver-registrar:v2.17.0
    resources:
      requests: {cpu: 10m, memory: 32Mi}

# A StorageClass for csi-driver-nfs, which gives each claim a directory in the volume, with no size.
storageClass:
  enabled: false
  # By default, the release's full name, followed by the namespace if another release has that.
  name: ""
  # The directory that holds the claims. By default /, or the first export that can be written.
  share: ""
  # With Delete, deleting a claim deletes its directory.
  reclaimPolicy: Retain

# A PersistentVolume for the whole volume, and a ReadWriteMany claim that is bound to it.
staticVolume:
  enabled: false
  # By default, the release's full name.
  claimName: ""
  # Kubernetes needs a figure. Nothing enforces it.
  size: 1Pi
  # With false, nodes mount it without csi-driver-nfs, which needs service.clusterIP or mount.server.
  csi: true

networkPolicy:
  enabled: false
  # Peers that can reach NFS. By default, the ranges in "exports" or "allow".
  nfsFrom: []
  # Peers that can reach the status page and metrics. By default, every pod in the cluster.
  httpFrom:
    - namespaceSelector: {}

# These two need the Prometheus Operator. Their labels are those that your Prometheus selects by.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Where your people can read the folder docs/. Each alert's runbook_url leads into it.
  docsUrl: ""

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

# How long a stopping pod has to upload. It stops as soon as it is done.
terminationGracePeriodSeconds: 600

# Set memory above, not here.
resources:
  requests:
    cpu: 250m

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# Keeps the gateway's pods without a gateway in them, for "kubectl exec ... nfs-gateway restore" or "salvage".
maintenance: false

# More flags for "serve", such as --take-over for one start.
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

nameOverride: ""
fullnameOverride: ""
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}

# The root of a tree of three releases: clients mount this one, and cross into the others at /teams/a and /teams/b.
#
#   helm install team-a helm/nfs-object-gateway --set store.url=s3://my-bucket/team-a,service.clusterIP=10.96.0.51
#   helm install team-b helm/nfs-object-gateway --set store.url=s3://my-bucket/team-b,service.clusterIP=10.96.0.52
#   helm install root helm/nfs-object-gateway --values helm/nfs-object-gateway/examples/tree-root.yaml
#
# A node's kernel follows the referrals, and cannot resolve Service names. So take free addresses from the Service range.
store:
  url: s3://my-bucket/root
service:
  clusterIP: 10.96.0.50
staticVolume:
  enabled: true
config:
  referral:
    - /teams/a=10.96.0.51:/
    - /teams/b=10.96.0.52:/

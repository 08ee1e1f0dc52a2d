# Nothing here can grow a disk, but this class lets the claim ask for it.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata: {name: local}
provisioner: kubernetes.io/no-provisioner
allowVolumeExpansion: true
---
apiVersion: v1
kind: PersistentVolume
metadata: {name: data}
spec:
  storageClassName: local
  accessModes: [ReadWriteOnce]
  capacity: {storage: 20Gi}
  hostPath: {path: /var/lib/gateway-data, type: DirectoryOrCreate}
---
# The kubelet does not apply fsGroup to a hostPath.
apiVersion: v1
kind: Pod
metadata: {name: chown}
spec:
  restartPolicy: Never
  volumes: [{name: data, hostPath: {path: /var/lib/gateway-data, type: DirectoryOrCreate}}]
  containers:
    - {name: chown, image: "localhost/busybox:1", imagePullPolicy: Never, command: [chown, "65532:65532", /data],
       volumeMounts: [{name: data, mountPath: /data}]}

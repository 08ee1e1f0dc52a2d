{{- if (.Values.csi).enabled }}
{{- $driver := include "csi.driver" . }}
{{- $role := printf "%s-csi" (include "csi.clusterName" .) }}
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: {{ $driver }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
spec:
  attachRequired: false
  # Otherwise each start of a pod with an fsGroup would change every file of a claim that others share.
  fsGroupPolicy: None
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: {{ include "csi.class" . }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
provisioner: {{ $driver }}
{{- with .Values.csi.parameters }}
parameters:
  {{- with .mode }}
  mode: {{ quote . }}
  {{- end }}
  {{- with .files }}
  files: {{ int64 . | quote }}
  {{- end }}
{{- end }}
allowVolumeExpansion: true
reclaimPolicy: {{ .Values.csi.reclaimPolicy }}
mountOptions: {{ toJson .Values.mount.options }}
{{- if include "csi.snapshots" . }}
---
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshotClass
metadata:
  name: {{ include "csi.class" . }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
driver: {{ $driver }}
deletionPolicy: {{ .Values.csi.reclaimPolicy }}
{{- end }}
---
# What the sidecars need.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $role }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, create, patch, delete]}
  - {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch, update]}
  - {apiGroups: [""], resources: [persistentvolumeclaims/status], verbs: [patch]}
  - {apiGroups: [""], resources: [events], verbs: [list, watch, create, update, patch]}
  - {apiGroups: [""], resources: [nodes], verbs: [get, list, watch]}
  - {apiGroups: [storage.k8s.io], resources: [storageclasses, csinodes, volumeattributesclasses], verbs: [get, list, watch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotclasses], verbs: [get, list, watch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshots], verbs: [get, list, watch, update]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [get, list, watch, update, patch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents/status], verbs: [update, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $role }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $role }}}
subjects:
  - kind: ServiceAccount
    name: {{ include "gateway.serviceAccount" . }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}

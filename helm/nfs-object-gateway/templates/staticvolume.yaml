{{- if .Values.staticVolume.enabled }}
{{- $volume := printf "%s-%s" .Release.Namespace (include "gateway.fullname" .) }}
{{- $claim := .Values.staticVolume.claimName | default (include "gateway.fullname" .) }}
apiVersion: v1
kind: PersistentVolume
metadata:
  name: {{ $volume }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
spec:
  accessModes: [ReadWriteMany]
  capacity:
    storage: {{ .Values.staticVolume.size }}
  # Deleting the claim, or uninstalling, must never delete a file.
  persistentVolumeReclaimPolicy: Retain
  storageClassName: ""
  mountOptions: {{ toJson .Values.mount.options }}
  claimRef:
    name: {{ $claim }}
    namespace: {{ .Release.Namespace | quote }}
  {{- if .Values.staticVolume.csi }}
  csi:
    driver: nfs.csi.k8s.io
    volumeHandle: {{ $volume }}
    volumeAttributes:
      server: {{ include "gateway.server" . | quote }}
      share: /
  {{- else }}
  nfs:
    server: {{ include "gateway.server" . | quote }}
    path: /
  {{- end }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ $claim }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
spec:
  accessModes: [ReadWriteMany]
  storageClassName: ""
  volumeName: {{ $volume }}
  resources:
    requests:
      storage: {{ .Values.staticVolume.size }}
{{- end }}

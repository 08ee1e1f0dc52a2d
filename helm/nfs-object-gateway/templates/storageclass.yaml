{{- if .Values.storageClass.enabled }}
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: {{ .Values.storageClass.name | default (include "gateway.fullname" .) }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
provisioner: nfs.csi.k8s.io
parameters:
  server: {{ include "gateway.server" . | quote }}
  share: /
  # The volume's name keeps a new claim out of the directory that an older one of the same name left.
  subDir: ${pvc.metadata.namespace}-${pvc.metadata.name}-${pv.metadata.name}
reclaimPolicy: {{ .Values.storageClass.reclaimPolicy }}
mountOptions: {{ toJson .Values.mount.options }}
{{- end }}

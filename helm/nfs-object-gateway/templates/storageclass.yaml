{{- if .Values.storageClass.enabled }}
{{- $name := include "gateway.class" . }}
{{- $writable := list }}
{{- range .Values.exports }}
  {{- if eq (lower (.access | default "ro")) "rw" }}{{ $writable = append $writable .path }}{{ end }}
{{- end }}
{{- $share := .Values.storageClass.share | default (or (not .Values.exports) (has "/" $writable) | ternary "/" (first $writable)) }}
{{- /* A class's parameters can never change, so one that an earlier chart made keeps its own until it is deleted. */}}
{{- $live := (lookup "storage.k8s.io/v1" "StorageClass" "" $name).parameters | default dict }}
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: {{ $name }}
  labels:
    {{- include "gateway.labels" . | nindent 4 }}
provisioner: nfs.csi.k8s.io
parameters:
  server: {{ include "gateway.server" . | quote }}
  share: {{ .Values.storageClass.share | default $live.share | default $share | required "storageClass needs an export with access: rw." | quote }}
  {{- if or (not $live) $live.mountPermissions }}
  # Otherwise only root could write to a claim.
  mountPermissions: "0777"
  {{- end }}
  # The volume's name keeps a new claim out of the directory that an older one of the same name left.
  subDir: ${pvc.metadata.namespace}-${pvc.metadata.name}-${pv.metadata.name}
reclaimPolicy: {{ .Values.storageClass.reclaimPolicy }}
mountOptions: {{ toJson .Values.mount.options }}
{{- end }}

{{- /*
The claims of the data directories, under the names that the StatefulSet would give them, so that an upgrade can grow
them. One that the StatefulSet has made is left alone, and the notes say how to grow it.
*/}}
{{- if .Values.persistence.enabled }}
{{- range $pod := until (.Values.highAvailability.enabled | ternary 2 1) }}
{{- $name := printf "data-%s-%d" (include "gateway.fullname" $) $pod }}
{{- $live := lookup "v1" "PersistentVolumeClaim" $.Release.Namespace $name }}
{{- if or (not $live) (include "gateway.owns" (list $ $live)) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (include "gateway.pods" $ | fromYaml) (include "gateway.labels" $ | fromYaml) | toYaml | nindent 4 }}
  annotations:
    # It can hold changes that are not in the bucket yet.
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with $.Values.persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ $.Values.persistence.size }}
{{- end }}
{{- end }}
{{- end }}

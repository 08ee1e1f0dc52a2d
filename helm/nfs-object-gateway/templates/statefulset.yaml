{{- include "gateway.validate" . -}}
{{- $live := lookup "apps/v1" "StatefulSet" .Release.Namespace (include "gateway.fullname" .) -}}
{{- $template := dig "spec" "volumeClaimTemplates" list $live | first | default dict -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "gateway.metadata" (list . "" dict) | nindent 2 }}
spec:
  # Without --standby, a second gateway on the volume would fence the first.
  replicas: {{ .Values.highAvailability.enabled | ternary 2 1 }}
  serviceName: {{ include "gateway.fullname" . }}-http
  # With the default policy, a pod that cannot start also blocks the upgrade that would mend it.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "gateway.pods" . | nindent 6 }}
  template:
    {{- include "gateway.pod" (list . false) | trim | nindent 4 }}
  {{- if .Values.persistence.enabled }}
  {{- $class := dig "spec" "storageClassName" "" $template }}
  {{- if and $template (ne $class .Values.persistence.storageClass) }}
    {{- fail "A data directory cannot move to another class. To start with a new one, see docs/deploying.md#the-data-directory." }}
  {{- end }}
  # This part can never change in an upgrade, so it carries no version label, and keeps its first size.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ dig "spec" "resources" "requests" "storage" .Values.persistence.size $template }}
  {{- end }}

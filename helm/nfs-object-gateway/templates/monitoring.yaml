{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "gateway.metadata" (list . "" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "gateway.selector" . | nindent 6 }}
      app.kubernetes.io/component: http
  endpoints:
    - port: http
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:
        - {action: replace, targetLabel: job, replacement: nfs-gateway}
        # A pod's address changes at each restart, and its name does not.
        - {action: replace, targetLabel: instance, sourceLabels: [namespace, pod], separator: /}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
{{- $release := printf `job="nfs-gateway",namespace="%s",service="%s-http"` .Release.Namespace (include "gateway.fullname" .) }}
{{- $runbooks := printf "runbook_url: %s/" (.Values.prometheusRule.docsUrl | default "docs" | trimSuffix "/") }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "gateway.metadata" (list . "" .Values.prometheusRule.labels) | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace `job="nfs-gateway"` $release | replace "runbook_url: docs/" $runbooks | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gateway.metadata" (list . "-dashboard" .Values.dashboard.labels) | nindent 2 }}
data:
  nfs-object-gateway.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}

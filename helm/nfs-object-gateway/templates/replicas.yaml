{{- if .Values.readReplicas.count }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gateway.metadata" (list . "-read" dict) | nindent 2 }}
data:
  config.yaml: |
    {{- include "gateway.config" (list . true) | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "gateway.metadata" (list . "-read" dict) | nindent 2 }}
spec:
  replicas: {{ int .Values.readReplicas.count }}
  selector:
    matchLabels:
      {{- include "gateway.replicas" . | nindent 6 }}
  template:
    {{- include "gateway.pod" (list . true) | trim | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gateway.metadata" (list . "-read" dict) | nindent 2 }}
spec:
  # A client's session lives on one replica, so all of its connections must go there.
  sessionAffinity: ClientIP
  sessionAffinityConfig:
    clientIP: {timeoutSeconds: 86400}
  selector:
    {{- include "gateway.replicas" . | nindent 4 }}
  ports:
    {{- include "gateway.ports" . | nindent 4 }}
{{- end }}

apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "gateway.metadata" (list . "" dict) | nindent 2 }}
data:
  config.yaml: |
    {{- include "gateway.config" (list . false) | nindent 4 }}

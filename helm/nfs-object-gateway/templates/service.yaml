apiVersion: v1
kind: Service
metadata:
  {{- include "gateway.metadata" (list . "" dict) | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  {{- if ne .Values.service.type "ClusterIP" }}
  # Otherwise every outside client would arrive from a node's address, and pass "allow" as that node.
  externalTrafficPolicy: Local
  {{- end }}
  {{- with .Values.service.loadBalancerSourceRanges }}
  loadBalancerSourceRanges:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- if .Values.highAvailability.enabled }}
  # No selector: the pod that serves writes the EndpointSlice.
  ipFamilyPolicy: SingleStack
  {{- else }}
  {{- if (.Values.csi).enabled }}
  # A sidecar that is not ready must not cut the clients off.
  publishNotReadyAddresses: true
  {{- end }}
  selector:
    {{- include "gateway.pods" . | nindent 4 }}
  {{- end }}
  ports:
    {{- include "gateway.ports" . | nindent 4 }}
---
# HTTP has its own Service, so that it stays inside the cluster and answers during a restore.
apiVersion: v1
kind: Service
metadata:
  {{- include "gateway.metadata" (list . "-http" (dict "app.kubernetes.io/component" "http")) | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "gateway.served" . | nindent 4 }}
  ports:
    - {name: http, port: 9049, protocol: TCP}

{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "gateway.metadata" (list . "" dict) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "gateway.served" . | nindent 6 }}
  policyTypes: [Ingress]
  # Each rule admits the release's own pods, for "helm test". That also keeps an empty list from meaning everyone.
  ingress:
    - ports:
        - {port: 2049, protocol: TCP}
        {{- if .Values.portmapper }}
        - {port: 111, protocol: TCP}
        - {port: 111, protocol: UDP}
        {{- end }}
      from:
        - podSelector:
            matchLabels:
              {{- include "gateway.selector" . | nindent 14 }}
        {{- with .Values.networkPolicy.nfsFrom }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        {{- $clients := list }}
        {{- range .Values.exports }}{{ $clients = concat $clients .clients }}{{ end }}
        {{- range $clients | uniq | default (include "gateway.allow" . | fromJsonArray) }}
        - ipBlock:
            cidr: {{ contains "/" . | ternary . (printf "%s/%s" . (contains ":" . | ternary "128" "32")) | quote }}
        {{- end }}
        {{- end }}
    - ports:
        - {port: 9049, protocol: TCP}
      from:
        - podSelector:
            matchLabels:
              {{- include "gateway.selector" . | nindent 14 }}
        {{- with .Values.networkPolicy.httpFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}

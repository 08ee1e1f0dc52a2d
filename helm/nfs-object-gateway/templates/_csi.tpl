{{- define "csi.driver" -}}
{{- $name := printf "%s.%s.csi" (include "gateway.fullname" .) .Release.Namespace }}
{{- if gt (len $name) 63 }}{{ $name = printf "%s.%s.csi" (trunc 45 $name | trimAll ".-") (sha256sum $name | trunc 12) }}{{ end }}
{{- .Values.csi.driverName | default $name }}
{{- end }}

{{/* For objects that are in no namespace. */}}
{{- define "csi.clusterName" -}}
{{ .Release.Namespace }}-{{ include "gateway.fullname" . }}
{{- end }}

{{- define "csi.class" -}}
{{ .Values.csi.className | default (include "csi.clusterName" .) }}
{{- end }}

{{/* Gives "true" if claims can have snapshots. */}}
{{- define "csi.snapshots" -}}
{{- $wish := toString .Values.csi.snapshots }}
{{- if or (eq $wish "true") (and (eq $wish "auto") (.Capabilities.APIVersions.Has "snapshot.storage.k8s.io/v1")) }}true{{ end }}
{{- end }}

{{- define "csi.validate" -}}
{{- if not .Values.csi.sidecars }}
  {{- fail "--reuse-values leaves out the defaults of csi. Use --reset-then-reuse-values." }}
{{- end }}
{{- if eq (include "gateway.serviceAccount" .) "default" }}
  {{- fail "csi gives its service account rights over all claims, so that must not be the namespace's default. Set serviceAccount.name." }}
{{- end }}
{{- $isExported := not .Values.exports }}
{{- range .Values.exports }}
  {{- if and (has (clean .path) (list "/" "/csi")) (eq (lower (.access | default "ro")) "rw") }}{{ $isExported = true }}{{ end }}
{{- end }}
{{- if not $isExported }}
  {{- fail "csi keeps its claims in /csi. Add an export for the nodes: {path: /csi, access: rw, squash: none, clients: [...]}" }}
{{- end }}
{{- end }}

{{/* The containers beside a gateway that writes. They wait while it does not serve, so they need no election. */}}
{{- define "csi.sidecars" -}}
{{- $sidecars := dict "provisioner" list "resizer" (list "--handle-volume-inuse-error=false") }}
{{- if include "csi.snapshots" . }}{{ $_ := set $sidecars "snapshotter" list }}{{ end }}
{{- range $name, $arguments := $sidecars }}
- name: csi-{{ $name }}
  image: {{ get $.Values.csi.sidecars $name | quote }}
  args: {{ concat (list "--csi-address=/csi/csi.sock" "--timeout=2m") $arguments | toJson }}
  resources:
    {{- toYaml $.Values.csi.sidecars.resources | nindent 4 }}
  securityContext:
    {{- toYaml $.Values.securityContext | nindent 4 }}
  volumeMounts:
    - {name: csi-socket, mountPath: /csi}
    - {name: csi-token, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}
{{- end }}
{{- end }}

{{/* The token is for the sidecars alone: the gateway faces the network, and has no use for it. */}}
{{- define "csi.volumes" -}}
- name: csi-socket
  emptyDir: {}
- name: csi-token
  projected:
    sources:
      - serviceAccountToken: {path: token}
      - configMap: {name: kube-root-ca.crt, items: [{key: ca.crt, path: ca.crt}]}
      - downwardAPI: {items: [{path: namespace, fieldRef: {fieldPath: metadata.namespace}}]}
{{- end }}

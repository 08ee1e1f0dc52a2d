{{- define "gateway.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* A StatefulSet with a name over 52 characters cannot make its pods. */}}
{{- define "gateway.fullname" -}}
{{- $name := include "gateway.name" . }}
{{- $full := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $full | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "gateway.selector" -}}
app.kubernetes.io/name: {{ include "gateway.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "gateway.labels" -}}
{{ include "gateway.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Every pod that runs a gateway, which the test pod does not. */}}
{{- define "gateway.served" -}}
{{ include "gateway.selector" . }}
app.kubernetes.io/part-of: nfs-gateway
{{- end }}

{{- define "gateway.replicas" -}}
{{ include "gateway.served" . }}
app.kubernetes.io/component: replica
{{- end }}

{{/* The pods that write, or stand by to. */}}
{{- define "gateway.pods" -}}
{{ include "gateway.served" . }}
app.kubernetes.io/component: gateway
{{- end }}

{{/* Takes (list ROOT NAME_SUFFIX MORE_LABELS). */}}
{{- define "gateway.metadata" -}}
{{- $root := first . -}}
name: {{ include "gateway.fullname" $root }}{{ index . 1 }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- merge (dict) (index . 2) (include "gateway.labels" $root | fromYaml) | toYaml | nindent 2 }}
{{- end }}

{{- define "gateway.image" -}}
image: {{ printf "%s:%v" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "gateway.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "gateway.fullname" .) "default") }}
{{- end }}

{{- define "gateway.server" -}}
{{- $service := printf "%s.%s.svc.cluster.local" (include "gateway.fullname" .) .Release.Namespace }}
{{- .Values.mount.server | default .Values.service.clusterIP | default $service }}
{{- end }}

{{- define "gateway.readServer" -}}
{{ include "gateway.fullname" . }}-read.{{ .Release.Namespace }}.svc.cluster.local
{{- end }}

{{- define "gateway.ports" -}}
- {name: nfs, port: 2049, protocol: TCP}
{{- if .Values.portmapper }}
- {name: portmap, port: 111, protocol: TCP}
- {name: portmap-udp, port: 111, protocol: UDP}
{{- end }}
{{- end }}

{{- define "gateway.mebibytes" -}}
{{ mul (regexFind "^[0-9]+" . | atoi) (get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (regexFind "[MGT]i" .)) }}
{{- end }}

{{/* A gateway's configuration file. Takes (list ROOT IS_REPLICA). */}}
{{- define "gateway.config" -}}
{{- $replica := last . }}
{{- with first . }}
{{- $standby := and .Values.highAvailability.enabled (not $replica) }}
{{- $store := .Values.store }}
{{- $own := dict
  "store" (required "Set store.url to the bucket and prefix: --set store.url=s3://BUCKET/PREFIX" $store.url)
  "endpoint" $store.endpoint
  "region" $store.region
  "ca-bundle" (and (or $store.caBundle.existingConfigMap $store.caBundle.existingSecret) "/etc/nfs-gateway-ca/ca.pem")
  "data-dir" "/var/lib/nfs-gateway/data"
  "durability" .Values.durability
  "history" .Values.history
  "compression" .Values.compression
  "capacity" .Values.capacity
  "key-file" (and .Values.encryption.existingSecret "/etc/nfs-gateway-key/key")
  "memory" .Values.memory
  "cache-size" .Values.cacheSize
  "listen" ":2049"
  "http" ":9049"
  "allow" (and (not .Values.exports) .Values.allow)
  "exports" .Values.exports
  "tls-cert" (and .Values.tls.existingSecret "/etc/nfs-gateway-tls/tls.crt")
  "tls-key" (and .Values.tls.existingSecret "/etc/nfs-gateway-tls/tls.key")
  "tls-client-ca" (and .Values.tls.clientCaSecret "/etc/nfs-gateway-client-ca/ca.crt")
  "advertise" (include ($replica | ternary "gateway.readServer" "gateway.server") .)
  "read-only" $replica
  "standby" $standby
  "kubernetes-service" (and $standby (include "gateway.fullname" .))
  "portmapper" .Values.portmapper
}}
{{- $taken := list "accesskeyid" "secretaccesskey" }}
{{- $config := dict "fenced-linger" "90s" }}
{{- range $key, $value := $own }}
  {{- $taken = append $taken (replace "-" "" $key) }}
  {{- if $value }}{{ $_ := set $config $key $value }}{{ end }}
{{- end }}
{{- range $key, $value := .Values.config }}
  {{- if has (regexReplaceAll "[-_]" (lower $key) "") $taken }}
    {{- fail (printf "config.%s is set by the chart. Use the chart's own value for it: see values.yaml." $key) }}
  {{- end }}
  {{- $_ := set $config (kebabcase $key) $value }}
{{- end }}
{{- toYaml $config }}
{{- end }}
{{- end }}

{{- define "gateway.validate" -}}
{{- if and .Values.tls.clientCaSecret (not .Values.tls.existingSecret) }}
  {{- fail "tls.clientCaSecret needs tls.existingSecret." }}
{{- end }}
{{- if and .Values.highAvailability.enabled (ne .Values.durability "bucket") }}
  {{- fail "highAvailability needs durability=bucket, because a standby has only what is in the bucket." }}
{{- end }}
{{- if and (not .Values.persistence.enabled) (ne .Values.durability "bucket") }}
  {{- fail "persistence.enabled=false loses the data directory with the pod, so it needs durability=bucket." }}
{{- end }}
{{- if gt (mul 5 (include "gateway.mebibytes" .Values.cacheSize)) (mul 4 (include "gateway.mebibytes" .Values.persistence.size)) }}
  {{- fail "cacheSize is over 80% of persistence.size, which leaves the metadata no room. Change one of them." }}
{{- end }}
{{- if lt (include "gateway.mebibytes" .Values.memory | atoi) 256 }}
  {{- fail "memory must be 256Mi or more." }}
{{- end }}
{{- if or (dig "limits" "memory" "" .Values.resources) (dig "requests" "memory" "" .Values.resources) }}
  {{- fail "Set memory, not resources.*.memory, so that the gateway knows its limit." }}
{{- end }}
{{- if and .Values.store.caBundle.existingConfigMap .Values.store.caBundle.existingSecret }}
  {{- fail "Set only one of store.caBundle.existingConfigMap and store.caBundle.existingSecret." }}
{{- end }}
{{- if and .Values.staticVolume.enabled (not (or .Values.staticVolume.csi .Values.service.clusterIP .Values.mount.server)) }}
  {{- fail "Nodes cannot resolve a Service's name, so staticVolume.csi=false needs service.clusterIP or mount.server." }}
{{- end }}
{{- if and .Values.prometheusRule.enabled (not .Values.serviceMonitor.enabled) }}
  {{- fail "prometheusRule.enabled needs serviceMonitor.enabled, whose labels the alerts select by." }}
{{- end }}
{{- end }}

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
{{- $tag := .Values.image.tag | default .Chart.AppVersion }}
{{- /* A values file makes a float of every number. */}}
{{- if and (kindIs "float64" $tag) (eq $tag (floor $tag)) }}{{ $tag = int64 $tag }}{{ end -}}
image: {{ printf "%s:%v" (.Values.image.repository | default "docker.io/library/nfs-object-gateway") $tag | quote }}
imagePullPolicy: {{ .Values.image.repository | empty | ternary "Never" .Values.image.pullPolicy }}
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

{{/* Takes (list ROOT OBJECT). Gives "true" if this release made an object that was looked up. */}}
{{- define "gateway.owns" -}}
{{- $notes := dig "metadata" "annotations" dict (last .) }}
{{- $release := (first .).Release }}
{{- if and (eq (get $notes "meta.helm.sh/release-name") $release.Name) (eq (get $notes "meta.helm.sh/release-namespace") $release.Namespace) }}true{{ end }}
{{- end }}

{{/* The networks to let in, as a JSON list. */}}
{{- define "gateway.allow" -}}
{{- $allow := .Values.allow }}
{{- if .Values.allowOnlyNodes }}
  {{- $allow = list }}
  {{- range (lookup "v1" "Node" "" "").items }}
    {{- range .status.addresses }}
      {{- if eq .type "InternalIP" }}{{ $allow = append $allow .address }}{{ end }}
    {{- end }}
    {{- /* A node's calls to a pod can come from its bridge or tunnel, which have the first two addresses of its pods' range. */}}
    {{- range .spec.podCIDRs }}
      {{- $allow = append $allow (printf "%s/%d" (splitList "/" . | first) (contains ":" . | ternary 127 31)) }}
    {{- end }}
  {{- end }}
  {{- if not $allow }}{{ fail "allowOnlyNodes needs a cluster to look the nodes up in. Without one, list them in allow." }}{{ end }}
{{- end }}
{{- toJson $allow }}
{{- end }}

{{/* The name of the class for csi-driver-nfs. */}}
{{- define "gateway.class" -}}
{{- $short := include "gateway.fullname" . }}
{{- $long := printf "%s-%s" $short .Release.Namespace }}
{{- if .Values.storageClass.name }}
  {{- .Values.storageClass.name }}
{{- else }}
  {{- $holder := lookup "storage.k8s.io/v1" "StorageClass" "" $short }}
  {{- $isTaken := and $holder (not (include "gateway.owns" (list . $holder))) }}
  {{- if or $isTaken (include "gateway.owns" (list . (lookup "storage.k8s.io/v1" "StorageClass" "" $long))) }}{{ $long }}{{ else }}{{ $short }}{{ end }}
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
{{- $csi := and (.Values.csi).enabled (not $replica) }}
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
  "allow" (and (not .Values.exports) (include "gateway.allow" . | fromJsonArray))
  "exports" .Values.exports
  "tls-cert" (and .Values.tls.existingSecret "/etc/nfs-gateway-tls/tls.crt")
  "tls-key" (and .Values.tls.existingSecret "/etc/nfs-gateway-tls/tls.key")
  "tls-client-ca" (and .Values.tls.clientCaSecret "/etc/nfs-gateway-client-ca/ca.crt")
  "keytab" (and (.Values.kerberos).existingSecret (printf "/etc/nfs-gateway-kerberos/%s" ((.Values.kerberos).key | default "krb5.keytab")))
  "advertise" (include ($replica | ternary "gateway.readServer" "gateway.server") .)
  "read-only" $replica
  "standby" $standby
  "kubernetes-service" (and $standby (include "gateway.fullname" .))
  "portmapper" .Values.portmapper
  "csi-socket" (and $csi "/csi/csi.sock")
  "csi-driver" (and $csi (include "csi.driver" .))
}}
{{- $taken := list "accesskeyid" "secretaccesskey" }}
{{- $config := dict "fenced-linger" "90s" }}
{{- /* An emptyDir shares the node's disk, and the kubelet evicts pods when under 15% of that is free. */}}
{{- if or $replica (not .Values.persistence.enabled) }}{{ $_ := set $config "keep-free-percent" 20 }}{{ end }}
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

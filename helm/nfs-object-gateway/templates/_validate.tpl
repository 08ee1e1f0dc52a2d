{{/* With --reuse-values, a value that an earlier chart lacked has no default. So csi, kerberos and users may be missing. */}}
{{- define "gateway.validate" -}}
{{- if and .Values.tls.clientCaSecret (not .Values.tls.existingSecret) }}
  {{- fail "tls.clientCaSecret needs tls.existingSecret." }}
{{- end }}
{{- range .Values.exports }}
  {{- if and (contains "krb5" (toJson .security)) (not ($.Values.kerberos).existingSecret) }}
    {{- fail (printf "The export %s takes Kerberos, which needs kerberos.existingSecret." .path) }}
  {{- end }}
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
{{- if and .Values.allowOnlyNodes .Values.exports }}
  {{- fail "With exports, their clients decide who is let in. Leave allowOnlyNodes out." }}
{{- end }}
{{- include "gateway.validateService" . }}
{{- include "gateway.validateVersion" . }}
{{- if (.Values.csi).enabled }}{{ include "csi.validate" . }}{{ end }}
{{- end }}

{{- define "gateway.validateService" -}}
{{- if eq .Values.service.type "LoadBalancer" }}
  {{- $annotated := get .Values.service.annotations "service.beta.kubernetes.io/load-balancer-source-ranges" }}
  {{- $ranges := .Values.service.loadBalancerSourceRanges | default ($annotated | nospace | splitList "," | compact) }}
  {{- if or (not $ranges) (regexMatch "/[0-6](,|$)" (join "," $ranges | nospace)) }}
    {{- fail "A LoadBalancer can give the Internet root on the volume. Set service.loadBalancerSourceRanges to your clients' ranges." }}
  {{- end }}
{{- end }}
{{- /* Helm tells a Service's ports apart by their numbers, so of two new ones that share a number it adds only one. */}}
{{- if .Values.portmapper }}
  {{- range $name := list (include "gateway.fullname" .) (printf "%s-read" (include "gateway.fullname" .)) }}
    {{- with lookup "v1" "Service" $.Release.Namespace $name }}
      {{- if not (contains "portmap-udp" (toJson .spec.ports)) }}
        {{- $patch := dict "spec" (dict "ports" (include "gateway.ports" $ | fromYamlArray)) | toJson }}
        {{- fail (printf "An upgrade cannot add port 111 for both TCP and UDP. First run: kubectl -n %s patch service %s --type merge -p '%s'" $.Release.Namespace $name $patch) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "gateway.validateVersion" -}}
{{- $version := .Capabilities.KubeVersion.Version }}
{{- $needs := list
  (list "highAvailability" .Values.highAvailability.enabled "1.21" "policy/v1 and discovery.k8s.io/v1")
  (list "portmapper" .Values.portmapper "1.22" "the sysctl that lets the gateway use port 111")
  (list "csi" (.Values.csi).enabled "1.20" "its sidecars")
}}
{{- range $needs }}
  {{- if and (index . 1) (semverCompare (printf "<%s.0-0" (index . 2)) $version) }}
    {{- fail (printf "%s needs Kubernetes %s or later, for %s. This is %s. For helm template, give --kube-version." (first .) (index . 2) (last .) $version) }}
  {{- end }}
{{- end }}
{{- end }}

{{/* The pod of a gateway. Takes (list ROOT IS_REPLICA). */}}
{{- define "gateway.pod" }}
{{- $replica := last . }}
{{- with $ := first . }}
{{- $standby := and .Values.highAvailability.enabled (not $replica) }}
{{- $isIdle := and .Values.maintenance (not $replica) }}
{{- $csi := and (.Values.csi).enabled (not $replica) (not $isIdle) }}
{{- $isEphemeral := or $replica (not .Values.persistence.enabled) }}
{{- $keys := and $replica .Values.readReplicas.existingSecret | default .Values.credentials.existingSecret }}
{{- $labels := include ($replica | ternary "gateway.replicas" "gateway.pods") . | fromYaml }}
{{- $config := omit (include "gateway.config" (list . $replica) | fromYaml) "exports" (.Values.allowOnlyNodes | empty | ternary "" "allow") | toYaml }}
{{- $secrets := dict "tls" .Values.tls.existingSecret "client-ca" .Values.tls.clientCaSecret "kerberos" (.Values.kerberos).existingSecret }}
{{- $affinity := deepCopy .Values.affinity }}
{{- if $standby }}
  {{- $apart := dict "topologyKey" .Values.highAvailability.topologyKey "labelSelector" (dict "matchLabels" $labels) }}
  {{- $rules := dig "podAntiAffinity" "requiredDuringSchedulingIgnoredDuringExecution" list $affinity }}
  {{- $_ := mergeOverwrite $affinity (dict "podAntiAffinity" (dict "requiredDuringSchedulingIgnoredDuringExecution" (append $rules $apart))) }}
{{- end }}
{{- $bundle := .Values.store.caBundle }}
{{- $resources := mergeOverwrite (deepCopy .Values.resources) (dict "requests" (dict "memory" .Values.memory) "limits" (dict "memory" .Values.memory)) }}
{{- if $replica }}
  {{- /* The cache, and a quarter more for the metadata. */}}
  {{- $disk := div (mul 5 (include "gateway.mebibytes" .Values.cacheSize)) 4 }}
  {{- $_ := merge $resources.requests (dict "ephemeral-storage" (printf "%dMi" $disk)) }}
{{- end }}
{{- $security := deepCopy .Values.podSecurityContext }}
{{- if .Values.portmapper }}
  {{- $lowPorts := dict "name" "net.ipv4.ip_unprivileged_port_start" "value" "111" }}
  {{- $_ := set $security "sysctls" (append ($security.sysctls | default list) $lowPorts) }}
{{- end }}
metadata:
  labels:
    {{- merge (dict) $labels .Values.podLabels | toYaml | nindent 4 }}
  annotations:
    {{- merge (dict "checksum/config" (sha256sum $config) "kubectl.kubernetes.io/default-container" "gateway") .Values.podAnnotations | toYaml | nindent 4 }}
spec:
  serviceAccountName: {{ include "gateway.serviceAccount" . }}
  automountServiceAccountToken: {{ $standby }}
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
  securityContext:
    {{- toYaml $security | nindent 4 }}
  {{- range $key := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" }}
  {{- with get $.Values $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- with $affinity }}
  affinity:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - name: gateway
      {{- include "gateway.image" . | nindent 6 }}
      {{- if $isIdle }}
      command: [bash, -c, 'trap exit TERM; sleep inf & wait']
      {{- else }}
      args: {{ prepend ($replica | ternary list .Values.extraArgs) "serve" | toJson }}
      {{- end }}
      env:
        # A variable, not a flag, so that "kubectl exec ... nfs-gateway status" finds the file too.
        - name: NFSGW_CONFIG
          value: /etc/nfs-gateway/config.yaml
        # .NET needs a home directory to verify a certificate.
        - name: HOME
          value: /tmp
        {{- with $keys }}
        - name: AWS_ACCESS_KEY_ID
          valueFrom:
            secretKeyRef: {name: {{ quote . }}, key: {{ quote $.Values.credentials.accessKeyIdKey }}}
        - name: AWS_SECRET_ACCESS_KEY
          valueFrom:
            secretKeyRef: {name: {{ quote . }}, key: {{ quote $.Values.credentials.secretAccessKeyKey }}}
        {{- end }}
        {{- with .Values.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - {name: nfs, containerPort: 2049}
        - {name: http, containerPort: 9049}
      {{- if not $isIdle }}
      # /healthz answers all through a restore and a store outage, so neither restarts the pod.
      startupProbe:
        httpGet: {path: /healthz, port: http}
        periodSeconds: 1
        timeoutSeconds: 5
        failureThreshold: 120
      livenessProbe:
        httpGet: {path: /healthz, port: http}
        {{- if $standby }}
        # A frozen process keeps its clients' connections open, and killing it loses nothing in this mode.
        periodSeconds: 3
        timeoutSeconds: 3
        failureThreshold: 3
        terminationGracePeriodSeconds: 1
        {{- else }}
        periodSeconds: 15
        timeoutSeconds: 10
        failureThreshold: 8
        {{- end }}
      # A standby counts as ready, so that upgrades and evictions go on. Its readiness brings it no traffic.
      readinessProbe:
        httpGet: {path: {{ $standby | ternary "/readyz/standby" "/readyz" }}, port: http}
        periodSeconds: 2
        timeoutSeconds: 10
        failureThreshold: 10
      {{- end }}
      terminationMessagePolicy: FallbackToLogsOnError
      resources:
        {{- toYaml $resources | nindent 8 }}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}
      volumeMounts:
        - {name: data, mountPath: /var/lib/nfs-gateway}
        - {name: tmp, mountPath: /tmp}
        - {name: config, mountPath: /etc/nfs-gateway, readOnly: true}
        {{- if or $bundle.existingConfigMap $bundle.existingSecret }}
        - {name: ca-bundle, mountPath: /etc/nfs-gateway-ca, readOnly: true}
        {{- end }}
        {{- if .Values.encryption.existingSecret }}
        - {name: key, mountPath: /etc/nfs-gateway-key, readOnly: true}
        {{- end }}
        {{- range $name, $secret := $secrets }}
        {{- if $secret }}
        - {name: {{ $name }}, mountPath: /etc/nfs-gateway-{{ $name }}, readOnly: true}
        {{- end }}
        {{- end }}
        {{- if (.Values.users).existingConfigMap }}
        - {name: users, mountPath: /etc/passwd, subPath: passwd, readOnly: true}
        - {name: users, mountPath: /etc/group, subPath: group, readOnly: true}
        {{- end }}
        {{- if $csi }}
        - {name: csi-socket, mountPath: /csi}
        {{- end }}
        {{- with .Values.extraVolumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- if $csi }}
    {{- include "csi.sidecars" . | trim | nindent 4 }}
    {{- end }}
  volumes:
    {{- if $csi }}
    {{- include "csi.volumes" . | nindent 4 }}
    {{- end }}
    - name: tmp
      emptyDir: {}
    - name: config
      configMap:
        name: {{ include "gateway.fullname" . }}{{ if $replica }}-read{{ end }}
    {{- if or $bundle.existingConfigMap $bundle.existingSecret }}
    - name: ca-bundle
      {{- if $bundle.existingSecret }}
      secret:
        secretName: {{ quote $bundle.existingSecret }}
      {{- else }}
      configMap:
        name: {{ quote $bundle.existingConfigMap }}
      {{- end }}
        items:
          - {key: {{ quote $bundle.key }}, path: ca.pem}
    {{- end }}
    {{- with .Values.encryption.existingSecret }}
    - name: key
      secret:
        secretName: {{ quote . }}
        items:
          - {key: {{ quote $.Values.encryption.key }}, path: key}
    {{- end }}
    {{- if $isEphemeral }}
    - name: data
      emptyDir:
        sizeLimit: {{ .Values.persistence.size }}
    {{- end }}
    {{- range $name, $secret := $secrets }}
    {{- if $secret }}
    - name: {{ $name }}
      secret:
        secretName: {{ quote $secret }}
    {{- end }}
    {{- end }}
    {{- with (.Values.users).existingConfigMap }}
    - name: users
      configMap:
        name: {{ quote . }}
        items:
          - {key: passwd, path: passwd}
          - {key: group, path: group}
    {{- end }}
    {{- with .Values.extraVolumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
{{- end }}

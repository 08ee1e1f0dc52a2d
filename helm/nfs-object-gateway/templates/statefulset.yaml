{{- include "gateway.validate" . }}
{{- $bundle := .Values.store.caBundle }}
{{- $resources := mergeOverwrite (deepCopy .Values.resources) (dict "requests" (dict "memory" .Values.memory) "limits" (dict "memory" .Values.memory)) }}
{{- $security := deepCopy .Values.podSecurityContext }}
{{- if .Values.portmapper }}
  {{- $lowPorts := dict "name" "net.ipv4.ip_unprivileged_port_start" "value" "111" }}
  {{- $_ := set $security "sysctls" (append ($security.sysctls | default list) $lowPorts) }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "gateway.metadata" (list . "" dict) | nindent 2 }}
spec:
  # A second gateway on the volume would fence the first.
  replicas: 1
  serviceName: {{ include "gateway.fullname" . }}-http
  # With the default policy, a pod that cannot start also blocks the upgrade that would mend it.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "gateway.pods" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "gateway.pods" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "checksum/config" (include "gateway.config" . | sha256sum)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ include "gateway.serviceAccount" . }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      securityContext:
        {{- toYaml $security | nindent 8 }}
      {{- range $key := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: gateway
          {{- include "gateway.image" . | nindent 10 }}
          args: {{ prepend .Values.extraArgs "serve" | toJson }}
          env:
            # A variable, not a flag, so that "kubectl exec ... nfs-gateway status" finds the file too.
            - name: NFSGW_CONFIG
              value: /etc/nfs-gateway/config.yaml
            # .NET needs a home directory to verify a certificate.
            - name: HOME
              value: /tmp
            {{- with .Values.credentials }}
            {{- if .existingSecret }}
            - name: AWS_ACCESS_KEY_ID
              valueFrom:
                secretKeyRef: {name: {{ quote .existingSecret }}, key: {{ quote .accessKeyIdKey }}}
            - name: AWS_SECRET_ACCESS_KEY
              valueFrom:
                secretKeyRef: {name: {{ quote .existingSecret }}, key: {{ quote .secretAccessKeyKey }}}
            {{- end }}
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: nfs, containerPort: 2049}
            - {name: http, containerPort: 9049}
          # /healthz answers all through a restore and a store outage, so neither restarts the pod.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 8
          # Ready at once after a start, and slow to be taken away: no other pod could serve instead.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 10
            failureThreshold: 10
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml $resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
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
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: config
          configMap:
            name: {{ include "gateway.fullname" . }}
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
        {{- if not .Values.persistence.enabled }}
        - name: data
          emptyDir:
            sizeLimit: {{ .Values.persistence.size }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- if .Values.persistence.enabled }}
  # This part can never change in an upgrade, so it carries no version label.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size }}
  {{- end }}

{{/* A pod that runs a script of files/ beside the release. Takes (list ROOT NAME HOOK). */}}
{{- define "gateway.hook" -}}
{{- $name := index . 1 }}
{{- $hook := last . }}
{{- with $ := first . -}}
apiVersion: v1
kind: Pod
metadata:
  {{- include "gateway.metadata" (list . (printf "-%s" $name) (dict "app.kubernetes.io/component" $name)) | nindent 2 }}
  annotations:
    helm.sh/hook: {{ $hook }}
    # One that has failed stays until the next, as its log says why.
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 240
  automountServiceAccountToken: false
  {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" }}
  {{- with get $.Values $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  securityContext:
    {{- toYaml .Values.podSecurityContext | nindent 4 }}
  containers:
    - name: {{ $name }}
      {{- include "gateway.image" . | nindent 6 }}
      command: [bash, -c]
      args:
        - |
          {{- .Files.Get (printf "files/%s.sh" $name) | nindent 10 }}
      env:
        - {name: NFS_HOST, value: {{ include "gateway.fullname" . }}}
        - {name: HTTP_HOST, value: {{ include "gateway.fullname" . }}-http}
        - {name: RELEASE, value: {{ quote .Release.Name }}}
        - {name: REVISION, value: {{ quote .Release.Revision }}}
      terminationMessagePolicy: FallbackToLogsOnError
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}
{{- end }}
{{- end }}

apiVersion: v1
kind: Pod
metadata:
  {{- include "gateway.metadata" (list . "-test" (dict "app.kubernetes.io/component" "test")) | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  activeDeadlineSeconds: 120
  automountServiceAccountToken: false
  {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" }}
  {{- with get $.Values $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  securityContext:
    {{- toYaml .Values.podSecurityContext | nindent 4 }}
  containers:
    - name: test
      {{- include "gateway.image" . | nindent 6 }}
      command: [bash, -c]
      args:
        - |
          {{- .Files.Get "files/test.sh" | nindent 10 }}
      env:
        - {name: NFS_HOST, value: {{ include "gateway.fullname" . }}}
        - {name: HTTP_HOST, value: {{ include "gateway.fullname" . }}-http}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext:
        {{- toYaml .Values.securityContext | nindent 8 }}

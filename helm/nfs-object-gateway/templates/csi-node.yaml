{{- if (.Values.csi).enabled }}
{{- $driver := include "csi.driver" . }}
{{- $kubelet := clean .Values.csi.kubeletDir }}
{{- $labels := merge (dict "app.kubernetes.io/component" "csi-node") (include "gateway.selector" . | fromYaml) }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "gateway.metadata" (list . "-node" dict) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- toYaml $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- toYaml $labels | nindent 8 }}
    spec:
      # A mount keeps the network that it was made in, so that must outlive this pod.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      {{- range $key := list "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with get $.Values.csi.node $key }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      securityContext: {runAsUser: 0, runAsGroup: 0}
      containers:
        - name: driver
          {{- include "gateway.image" . | nindent 10 }}
          args:
            - csi-node
            - --csi-socket=/csi/csi.sock
            - --csi-driver={{ $driver }}
            - {{ printf "--server=%s" (include "gateway.server" .) | quote }}
            - --node=$(NODE_NAME)
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          resources:
            {{- toYaml .Values.csi.node.resources | nindent 12 }}
          securityContext: {privileged: true}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: socket, mountPath: /csi}
            - {name: pods, mountPath: {{ $kubelet }}/pods, mountPropagation: Bidirectional}
        - name: registrar
          image: {{ quote .Values.csi.sidecars.registrar }}
          args:
            - --csi-address=/csi/csi.sock
            - --kubelet-registration-path={{ $kubelet }}/plugins/{{ sha256sum $driver | trunc 16 }}/csi.sock
            - --timeout=30s
          resources:
            {{- toYaml .Values.csi.sidecars.resources | nindent 12 }}
          volumeMounts:
            - {name: socket, mountPath: /csi}
            - {name: registration, mountPath: /registration}
      volumes:
        # The name is a hash, because a socket's path has only 107 bytes.
        - name: socket
          hostPath: {path: {{ $kubelet }}/plugins/{{ sha256sum $driver | trunc 16 }}, type: DirectoryOrCreate}
        - name: pods
          hostPath: {path: {{ $kubelet }}/pods, type: Directory}
        - name: registration
          hostPath: {path: {{ $kubelet }}/plugins_registry, type: Directory}
{{- end }}

{{- $scheme := ternary "HTTP" "HTTPS" (empty .Values.tlsSecret) -}}
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" .Values.persistence.enabled }}
metadata:
  {{- include "spice.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicaCount }}
  selector:
    matchLabels:
      {{- include "spice.labels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "spice.labels" . | nindent 8 }}
      annotations:
        {{- $scrape := dict "prometheus.io/scrape" "true" "prometheus.io/port" "9090" "prometheus.io/scheme" (lower $scheme) }}
        {{- toYaml (merge (deepCopy .Values.podAnnotations) $scrape) | nindent 8 }}
    spec:
      serviceAccountName: {{ include "spice.name" . | quote }}
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: spice
          image: {{ printf "%s:%s" .Values.image.repository (default .Chart.AppVersion .Values.image.tag) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [spiced]
          args:
            - /app
            - --http=0.0.0.0:8090
            - --flight=0.0.0.0:50051
            - --metrics=0.0.0.0:9090
            - --pods-watcher-enabled
            - --log-format=json
            {{- if .Values.postgres.enabled }}
            - --pg=0.0.0.0:5432
            {{- end }}
            {{- if .Values.tlsSecret }}
            - --tls-certificate-file=/tls/tls.crt
            - --tls-key-file=/tls/tls.key
            {{- end }}
          {{- /* Without a volume, files go with the pod, so the runtime must leave no lasting replication slot. */}}
          {{- $storage := dict "name" "SPICE_EPHEMERAL_STORAGE" "value" "true" }}
          env: {{ toJson (ternary .Values.env (prepend .Values.env $storage) .Values.persistence.enabled) }}
          envFrom: {{ toJson .Values.envFrom }}
          resources: {{ toJson .Values.resources }}
          ports:
            - { name: http, containerPort: 8090 }
            - { name: flight, containerPort: 50051 }
            - { name: metrics, containerPort: 9090 }
            {{- if .Values.postgres.enabled }}
            - { name: postgres, containerPort: 5432 }
            {{- end }}
          livenessProbe:
            httpGet: { path: /health, port: http, scheme: {{ $scheme }} }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /v1/ready, port: http, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 5
          lifecycle:
            # A Service goes on sending requests for a moment after the pod is told to stop.
            preStop:
              exec: { command: [sleep, "5"] }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: spicepod, mountPath: /app }
            - { name: data, mountPath: /app/.spice }
            - { name: scratch, mountPath: /tmp }
            {{- if .Values.tlsSecret }}
            - { name: tls, mountPath: /tls }
            {{- end }}
      volumes:
        - name: spicepod
          configMap: { name: {{ include "spice.name" . | quote }} }
        - { name: scratch, emptyDir: {} }
        {{- if not .Values.persistence.enabled }}
        - { name: data, emptyDir: {} }
        {{- end }}
        {{- with .Values.tlsSecret }}
        - name: tls
          secret: { secretName: {{ quote . }} }
        {{- end }}
  {{- if .Values.persistence.enabled }}
  serviceName: {{ include "spice.name" . | quote }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote .Values.persistence.size }} }
  {{- end }}

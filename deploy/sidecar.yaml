# An application with the runtime beside it, for Kubernetes 1.29 or later. The application starts once the datasets
# have loaded, and the runtime stops after it. Replace both images with your own.
apiVersion: v1
kind: ConfigMap
metadata:
  name: shop-spicepod
data:
  spicepod.yaml: |
    version: v1
    kind: Spicepod
    name: shop
    runtime:
      auth:
        api-key:
          keys: ['${secrets:api_key}']
    datasets:
      - from: postgres:orders
        name: orders
        params:
          pg_host: postgres
          pg_db: shop
          pg_user: reader
          pg_pass: ${secrets:pg_pass}
        acceleration:
          refresh_check_interval: 1m
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app: shop }
  template:
    metadata:
      labels: { app: shop }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      terminationGracePeriodSeconds: 60
      securityContext: { fsGroup: 1000 }
      initContainers:
        - name: spice
          image: spice-ts:0.1.0
          restartPolicy: Always
          command: [spiced]
          # The kubelet's probes come from outside loopback, so HTTP is open to the cluster and needs the key.
          args: [/app, --http=0.0.0.0:8090, --metrics=0.0.0.0:9090, --pods-watcher-enabled, --log-format=json]
          # The data folder is an emptyDir, so no replication slot may outlast the pod.
          env:
            - { name: SPICE_EPHEMERAL_STORAGE, value: "true" }
          # A Secret with API_KEY and PG_PASS.
          envFrom:
            - secretRef: { name: shop-spice }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 512Mi }
          startupProbe:
            httpGet: { path: /v1/ready, port: 8090 }
            periodSeconds: 1
            failureThreshold: 600
          readinessProbe:
            httpGet: { path: /v1/ready, port: 8090 }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /health, port: 8090 }
            timeoutSeconds: 5
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: spicepod, mountPath: /app }
            - { name: data, mountPath: /app/.spice }
            - { name: scratch, mountPath: /tmp }
      containers:
        - name: app
          image: shop:1.0.0
          env:
            - { name: SPICE_HTTP_URL, value: "http://127.0.0.1:8090" }
            - { name: SPICE_FLIGHT_URL, value: "grpc://127.0.0.1:50051" }
            - name: SPICE_API_KEY
              valueFrom:
                secretKeyRef: { name: shop-spice, key: API_KEY }
      volumes:
        - name: spicepod
          configMap: { name: shop-spicepod }
        - { name: data, emptyDir: {} }
        - { name: scratch, emptyDir: {} }

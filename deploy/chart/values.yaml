image:
  # Build it from the Dockerfile, and push it to a registry of your own.
  repository: spice-ts
  tag: "" # By default the chart's appVersion.
  pullPolicy: IfNotPresent

replicaCount: 1

# The whole spicepod. An upgrade that changes it is picked up without a restart, where the runtime can.
spicepod:
  version: v1
  kind: Spicepod
  name: app

# For ${secrets:...} and ${env:...}.
env: []
envFrom: []

# Secrets that the spicepod reads with `from: kubernetes:<name>`. The pod may get these and no others.
readableSecrets: []

# A Secret of type kubernetes.io/tls. With one, every port is encrypted.
tlsSecret: ""

postgres:
  enabled: false

# Keeps file accelerations across restarts, in a volume for each replica. Without one, replication slots are temporary.
persistence:
  enabled: false
  size: 10Gi
  storageClass: ""

# The runtime sizes its engine from the memory limit.
resources:
  requests:
    cpu: 250m
    memory: 1Gi
  limits:
    memory: 1Gi

# Longer than runtime.shutdown_timeout, with time to checkpoint.
terminationGracePeriodSeconds: 45

podAnnotations: {}
nodeSelector: {}
tolerations: []

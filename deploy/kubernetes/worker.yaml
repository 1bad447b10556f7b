# Kafka and Redis are your own. Passwords go in a Secret named leasestream, under the variables' names.
# The pods do not start without the pages' password:
#   kubectl create secret generic leasestream --from-literal=LEASESTREAM_HTTP_PASSWORD=...
apiVersion: v1
kind: ConfigMap
metadata:
  name: leasestream
data:
  LEASESTREAM_KAFKA: kafka:9092
  LEASESTREAM_REDIS: redis://redis:6379
  LEASESTREAM_HTTP: 0.0.0.0:6066
  LEASESTREAM_PARTITIONS: "8"
  LEASESTREAM_LOG_FORMAT: json
---
apiVersion: v1
kind: Service
metadata:
  name: leasestream
  labels: {app.kubernetes.io/name: leasestream}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # a worker that is not ready must still be scraped
  selector: {app.kubernetes.io/name: leasestream}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: leasestream
spec:
  serviceName: leasestream
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: leasestream}
  template:
    metadata:
      labels: {app.kubernetes.io/name: leasestream}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "6066"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add LEASESTREAM_* variables of their own
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: leasestream:0.1.0
          args: ["worker"]
          envFrom:
            - configMapRef: {name: leasestream}
            - secretRef: {name: leasestream}
          env:
            - name: LEASESTREAM_INSTANCE_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: LEASESTREAM_HTTP_PASSWORD
              valueFrom:
                secretKeyRef: {name: leasestream, key: LEASESTREAM_HTTP_PASSWORD}
          ports:
            - {name: http, containerPort: 6066}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: leasestream
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: leasestream}

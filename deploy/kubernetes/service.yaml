apiVersion: apps/v1
kind: Deployment
metadata: {name: pathprice}
spec:
  replicas: 2
  # A new pod needs a GPU, and there may be none to spare until an old pod has gone.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  selector:
    matchLabels: {app: pathprice, role: service}
  template:
    metadata:
      labels: {app: pathprice, role: service}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      # Or Kubernetes would set PATHPRICE_* variables of its own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext: {runAsNonRoot: true}
      containers:
        - name: service
          image: pathprice
          ports: [{name: http, containerPort: 8000}]
          env:
            - name: PATHPRICE_API_KEYS
              valueFrom:
                secretKeyRef: {name: pathprice, key: api-keys}
            - {name: PATHPRICE_REQUIRE_GPU, value: "true"}
            - {name: PATHPRICE_THREADS, value: "4"}
            - {name: PATHPRICE_SCHEDULER, value: "tcp://pathprice-scheduler:8786"}
          resources:
            requests: {cpu: "4"}
            limits: {memory: 16Gi, nvidia.com/gpu: 1}
          lifecycle:
            preStop:  # for load balancers to let go first
              exec: {command: [sleep, "5"]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata: {name: pathprice}
spec:
  selector: {app: pathprice, role: service}
  ports: [{name: http, port: 8000}]

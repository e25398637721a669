apiVersion: apps/v1
kind: Deployment
metadata: {name: pathprice-scheduler}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: pathprice, role: scheduler}
  template:
    metadata:
      labels: {app: pathprice, role: scheduler}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: pathprice
          command: [dask, scheduler]
          args: [--host, $(POD_IP), --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL, value: 30s}
            - {name: NVIDIA_VISIBLE_DEVICES, value: void}
          resources:
            requests: {cpu: "1"}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata: {name: pathprice-scheduler}
spec:
  selector: {app: pathprice, role: scheduler}
  ports: [{name: dask, port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: pathprice-worker}
spec:
  replicas: 2  # one for each GPU
  # A new pod needs a GPU, and there may be none to spare until an old pod has gone.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  selector:
    matchLabels: {app: pathprice, role: worker}
  template:
    metadata:
      labels: {app: pathprice, role: worker}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          image: pathprice
          command: [dask, worker, "tcp://pathprice-scheduler:8786"]
          args:
            - --host=$(POD_IP)
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
            - --nthreads=1
            # Dask's own limit would be a share of the memory, by one thread over the node's cores.
            # pathprice bounds its jobs itself, within the container's limit below.
            - --memory-limit=0
            - --resources=GPU=1
            - --preload=pathprice.worker
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: PATHPRICE_REQUIRE_GPU, value: "true"}
            - {name: PATHPRICE_THREADS, value: "2"}
          resources:
            requests: {cpu: "2"}
            limits: {memory: 8Gi, nvidia.com/gpu: 1}
---
# The scheduler and the workers run what they are sent, so only pathprice's pods may reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: pathprice-cluster}
spec:
  podSelector:
    matchLabels: {app: pathprice}
    matchExpressions: [{key: role, operator: In, values: [scheduler, worker]}]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: pathprice}

# PATHPRICE_API_KEYS=... docker compose -f deploy/compose.yaml up
# A worker for each of two GPUs. The scheduler runs what it is sent, so its network is internal.
name: pathprice-cluster

x-cpu: &cpu
  build: {context: .., target: cpu}
  restart: unless-stopped

x-worker: &worker
  build: {context: .., target: gpu}
  restart: unless-stopped
  entrypoint: [sh, -c]
  command:
    - >-
      exec dask worker tcp://scheduler:8786 --host "$$(hostname -i)" --no-dashboard
      --dashboard-address 127.0.0.1:0 --nthreads 1 --memory-limit 0 --resources GPU=1
      --preload pathprice.worker
  environment:
    PATHPRICE_REQUIRE_GPU: "true"
  healthcheck: {disable: true}
  networks: [cluster]
  volumes: ["kernel-cache:/var/cache/pathprice"]

services:
  service:
    <<: *cpu
    environment:
      PATHPRICE_API_KEYS: ${PATHPRICE_API_KEYS:?give one or more keys}
      PATHPRICE_SCHEDULER: tcp://scheduler:8786
    networks: [default, cluster]
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 40s

  scheduler:
    <<: *cpu
    entrypoint: [dask, scheduler]
    command: [--host, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment:
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 30s
    healthcheck: {disable: true}
    networks: [cluster]

  worker-0:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, device_ids: ["0"], capabilities: [gpu]}]

  worker-1:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, device_ids: ["1"], capabilities: [gpu]}]

networks:
  cluster:
    internal: true

volumes:
  kernel-cache:

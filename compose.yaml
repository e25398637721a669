# docker compose up        on a GPU node
# docker compose up cpu    anywhere else
# No API key is set here, so the port is published on loopback only.
services:
  gpu:
    build:
      context: .
      target: gpu
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    stop_grace_period: 40s
    environment:
      PATHPRICE_REQUIRE_GPU: "true"
    volumes: ["kernel-cache:/var/cache/pathprice"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

  cpu:
    profiles: [cpu]
    build:
      context: .
      target: cpu
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    stop_grace_period: 40s

volumes:
  kernel-cache:

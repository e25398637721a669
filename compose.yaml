# docker compose up        on a GPU node
# docker compose up cpu    anywhere else
# The service has no authentication, so its port is published on loopback only.
services:
  gpu:
    build:
      context: .
      target: gpu
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    volumes: ["kernel-cache:/var/cache/pathprice"]
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  cpu:
    profiles: [cpu]
    build:
      context: .
      target: cpu
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped

volumes:
  kernel-cache:

# docker build -t pathprice .                 for GPU nodes
# docker build -t pathprice --target cpu .    without CUDA
# CUDA comes from wheels, so the host needs only the NVIDIA driver and its container toolkit.

FROM python:3.11-bookworm AS build-cpu
WORKDIR /source
COPY . .
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir -c constraints.txt ".[arrow,cluster]"

FROM build-cpu AS build-gpu
RUN /opt/venv/bin/pip install --no-cache-dir -c constraints.txt ".[arrow,gpu,cluster]"

FROM python:3.11-slim-bookworm AS runtime
RUN useradd --uid 10001 --create-home pathprice \
    && install -d -o pathprice /var/cache/pathprice
ENV PATH=/opt/venv/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    CUPY_CACHE_DIR=/var/cache/pathprice
USER 10001
EXPOSE 8000
# The first start on a GPU compiles every kernel.
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["pathprice"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]

FROM runtime AS cpu
COPY --from=build-cpu /opt/venv /opt/venv

FROM runtime AS gpu
# Some managed Kubernetes services mount the driver in /usr/local/nvidia.
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64
COPY --from=build-gpu /opt/venv /opt/venv

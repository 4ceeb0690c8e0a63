FROM python:3.11.13-bookworm AS build
# The address of PyTorch's index of CPU builds. Without it torch may come with CUDA: gigabytes that are never used.
ARG TORCH_INDEX_URL=""
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1
WORKDIR /src
RUN python -m venv /opt/venv
COPY constraints.txt ./
RUN if [ -n "$TORCH_INDEX_URL" ]; then pip install --no-deps -c constraints.txt --index-url "$TORCH_INDEX_URL" torch; fi
COPY . .
RUN pip install -c constraints.txt ".[iec104,modbus,mqtt,opcua,postgresql]"

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home --home-dir /var/lib/rampwatch rampwatch
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /var/lib/rampwatch
EXPOSE 8470
HEALTHCHECK --interval=10s --start-period=2m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8470'); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
CMD ["rampwatch", "run", "/etc/rampwatch/monitor.toml"]

# One image for scheduler, workers and client. From the repository's root:
#   docker build -f deploy/Dockerfile -t ntarp-dask .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY ntarp_dask ntarp_dask
# Bokeh draws the dashboard. Add what your storage needs, such as s3fs.
ARG PACKAGES="bokeh"
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir . $PACKAGES

FROM python:3.11-slim
COPY --from=build /opt/venv /opt/venv
COPY deploy/dask-tls.yaml /etc/dask/tls.yaml
RUN useradd --uid 1000 --no-create-home dask && install -d -o dask /data
# Caches go under /tmp, which any user ID can write to.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    USER=dask \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /data
CMD ["ntarp-dask", "--help"]

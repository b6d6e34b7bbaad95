# One image for scheduler, workers and client. From the repository's root:
#   docker build -f deploy/Dockerfile -t ntarp-dask .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY ntarp_dask ntarp_dask
# Bokeh draws the dashboard. Add what your storage needs, such as s3fs.
ARG PACKAGES="bokeh"
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir . $PACKAGES

# Kernels are compiled for a whole family of processors, so that they serve on any worker.
FROM python:3.11-slim AS for-amd64
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=+avx2,+fma
FROM python:3.11-slim AS for-arm64
ENV NUMBA_CPU_NAME=generic

FROM for-${TARGETARCH}
COPY --from=build /opt/venv /opt/venv
COPY deploy/dask-tls.yaml /etc/dask/tls.yaml
RUN useradd --uid 1000 --no-create-home dask && install -d -o dask /data
# Caches go where any user ID can write.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    USER=dask \
    NUMBA_CACHE_DIR=/opt/kernels \
    MPLCONFIGDIR=/tmp/matplotlib
COPY deploy/compile_kernels.py /opt/compile_kernels.py
RUN python /opt/compile_kernels.py && chmod -R a+rwX /opt/kernels && rm -rf /tmp/matplotlib
USER 1000
WORKDIR /data
CMD ["ntarp-dask", "--help"]

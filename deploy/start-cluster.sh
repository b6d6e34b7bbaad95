#!/usr/bin/env bash
# Run a scheduler and workers as separate processes, on loopback and over TLS, until interrupted.
set -eu
fail() { echo "$1" >&2; exit 2; }
[ $# -eq 1 ] || fail "Usage: [WORKERS=2] [THREADS=1] [MEMORY=2GB] [PORT=8786] [HTTP_PORT=8787] $0 CERTIFICATES"
[ -f "$1/dask.yaml" ] || fail "$1 holds no dask.yaml: make the directory with make-certs.sh."
command -v dask >/dev/null || fail "No dask command: activate the environment that has ntarp-dask."
DASK_CONFIG=$(cd "$1" && pwd)/dask.yaml
export DASK_CONFIG

state=$(mktemp -d)
scheduler='' workers=''
stop() {
    # Workers go first, so that they do not wait for a scheduler that has left.
    for pid in $workers $scheduler; do
        kill "$pid" 2>/dev/null && wait "$pid" || true
    done
    rm -rf "$state"
}
trap stop EXIT
trap 'exit 0' INT TERM

# Dask serves HTTP even with no dashboard, by default on every interface.
dask scheduler --protocol tls --host 127.0.0.1 --port "${PORT:-8786}" \
    --dashboard-address "127.0.0.1:${HTTP_PORT:-8787}" --scheduler-file "$state/scheduler.json" >&2 &
scheduler=$!
address=''
until [ -n "$address" ]; do
    kill -0 "$scheduler" 2>/dev/null || fail "The scheduler did not start: see its log above."
    sleep 0.2
    address=$(grep -so 'tls://127.0.0.1:[0-9]*' "$state/scheduler.json" || true)
done

dask worker "$address" --protocol tls --host 127.0.0.1 --dashboard-address 127.0.0.1:0 \
    --no-dashboard --nworkers "${WORKERS:-2}" --nthreads "${THREADS:-1}" \
    --memory-limit "${MEMORY:-2GB}" >&2 &
workers=$!
echo "$address"
while kill -0 "$scheduler" 2>/dev/null && kill -0 "$workers" 2>/dev/null; do
    sleep 0.5
done
fail "The scheduler or the workers stopped: see the log above."

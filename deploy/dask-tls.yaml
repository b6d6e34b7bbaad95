# Mutual TLS for scheduler, workers and clients: an unencrypted connection is refused.
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '/etc/dask-tls/ca.pem'
      scheduler:
        cert: '/etc/dask-tls/scheduler.pem'
        key: '/etc/dask-tls/scheduler.key'
      worker:
        cert: '/etc/dask-tls/worker.pem'
        key: '/etc/dask-tls/worker.key'
      client:
        cert: '/etc/dask-tls/client.pem'
        key: '/etc/dask-tls/client.key'

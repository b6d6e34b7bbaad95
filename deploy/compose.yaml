# A cluster on one machine, over mutual TLS. See docs/deploy.md.
name: ntarp-dask

x-node: &node
  image: ntarp-dask
  pull_policy: never
  init: true
  # The owner of the keys and the data.
  user: "${NTARP_USER:?set it to the output of id -u}"
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - "${NTARP_CERTS:?set it to the absolute path of the certificates}:/etc/dask-tls:ro"
    - "${NTARP_DATA:?set it to the absolute path of your data}:/data"

services:
  scheduler:
    <<: *node
    command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
    ports:
      - "127.0.0.1:8786:8786"
      - "127.0.0.1:8787:8787"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health', timeout=3)"
      interval: 5s
      timeout: 5s
      retries: 12

  # No name and no published port, so that --scale worker=N works.
  worker:
    <<: *node
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "2", --memory-limit, 2GB,
              --dashboard-address, "127.0.0.1:0"]
    restart: on-failure
    deploy:
      replicas: 2
    depends_on: &after-scheduler
      scheduler:
        condition: service_healthy

  client:
    <<: *node
    profiles: [client]
    entrypoint: [ntarp-dask]
    depends_on: *after-scheduler

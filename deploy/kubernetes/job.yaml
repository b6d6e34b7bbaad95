# One run of the command, on a cluster that lasts as long as it does. See docs/deploy.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: ntarp-job
spec:
  job:
    spec:
      # The operator deletes the cluster once this pod has succeeded or failed. A pod that
      # restarts never fails, and would hold the workers for ever.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      # The pod may start before its scheduler listens, and the command gets only one try.
      initContainers:
        - name: wait-for-scheduler
          image: ntarp-dask:latest
          imagePullPolicy: IfNotPresent
          args:
            - python
            - -c
            - |
              import socket, sys, time
              host, port, seconds = sys.argv[1:]
              deadline = time.monotonic() + float(seconds)
              while True:
                  try:
                      socket.create_connection((host, int(port)), timeout=5).close()
                      break
                  except OSError as error:
                      if time.monotonic() > deadline:
                          sys.exit(f"No scheduler at {host} after {seconds} s: {error}")
                      print(f"Waiting for {host}: {error}", flush=True)
                      time.sleep(1)
            - ntarp-job-scheduler
            - "8787"  # the HTTP port, where a bare connection logs no failed TLS handshake
            - "600"  # seconds: enough to add a node and pull the image
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 64Mi}
      containers:
        - name: job
          image: ntarp-dask:latest
          imagePullPolicy: IfNotPresent
          args: [ntarp-dask, cluster, /data/events.parquet, -o, /data/clustered/,
                 --n-clusters, "8", --standardize, --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:
            # The operator's own value starts with tcp://.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://ntarp-job-scheduler:8786"}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: tls, mountPath: /etc/dask-tls, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - {name: tls, secret: {secretName: ntarp-tls}}
        - {name: data, persistentVolumeClaim: {claimName: ntarp-data}}
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: scheduler
              image: ntarp-dask:latest
              imagePullPolicy: IfNotPresent
              args: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786}
                - {name: http-dashboard, containerPort: 8787}
              readinessProbe:
                httpGet: {path: /health, port: http-dashboard}
                periodSeconds: 5
              livenessProbe:
                httpGet: {path: /health, port: http-dashboard}
                initialDelaySeconds: 30
                timeoutSeconds: 10
                failureThreshold: 6
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              volumeMounts:
                - {name: tls, mountPath: /etc/dask-tls, readOnly: true}
          volumes:
            - {name: tls, secret: {secretName: ntarp-tls}}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: ntarp-job
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: worker
              image: ntarp-dask:latest
              imagePullPolicy: IfNotPresent
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2",
                     --memory-limit, 3.5GiB, --dashboard-address, "127.0.0.1:0"]
              env:
                # The operator's own value starts with tcp://.
                - {name: DASK_SCHEDULER_ADDRESS, value: "tls://ntarp-job-scheduler:8786"}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              volumeMounts:
                - {name: tls, mountPath: /etc/dask-tls, readOnly: true}
                - {name: data, mountPath: /data}
          volumes:
            - {name: tls, secret: {secretName: ntarp-tls}}
            - {name: data, persistentVolumeClaim: {claimName: ntarp-data}}

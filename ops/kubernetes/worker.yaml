# Workers keep their state in Kafka, so they need no stable name or disk.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hailgrid-worker
  labels:
    app.kubernetes.io/name: hailgrid-worker
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: hailgrid-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: hailgrid-worker
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      automountServiceAccountToken: false
      # A service named hailgrid would otherwise set HAILGRID_PORT, which is a flag's variable.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: hailgrid-worker
      initContainers:
        # The image's compiled kernels, copied to where the worker can add to them.
        - name: kernels
          image: hailgrid
          command: [cp, -R, /home/hailgrid/.cache/numba, /cache/]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: worker
          image: hailgrid
          args: [worker]
          envFrom:
            - configMapRef: {name: hailgrid}
          ports:
            - {name: web, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: web}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: web}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: web}
            periodSeconds: 2
            timeoutSeconds: 2
          # A worker uses about one core at most. A CPU limit would only add latency.
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext: *confined
          volumeMounts:
            - {name: cache, mountPath: /home/hailgrid/.cache}
            - {name: tmp, mountPath: /tmp}
            - {name: kafka, mountPath: /etc/hailgrid/kafka, readOnly: true}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: kafka
          secret: {secretName: hailgrid-kafka, optional: true}

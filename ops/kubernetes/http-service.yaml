# `hailgrid serve`. Its copies share a PostgreSQL database, and keep nothing themselves.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hailgrid-service
  labels:
    app.kubernetes.io/name: hailgrid-service
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: hailgrid-service
  template:
    metadata:
      labels:
        app.kubernetes.io/name: hailgrid-service
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      automountServiceAccountToken: false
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
              app.kubernetes.io/name: hailgrid-service
      initContainers:
        # The image's compiled kernels, copied to where the service can add to them.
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
        - name: service
          image: hailgrid
          args: [serve]
          envFrom:
            - configMapRef: {name: hailgrid}
          env:
            - {name: HAILGRID_HOST, value: 0.0.0.0}
            - {name: HAILGRID_PORT, value: "8080"}
            - name: HAILGRID_DATABASE
              valueFrom:
                secretKeyRef: {name: hailgrid-database, key: url}
            # The address in riders' and drivers' links:
            # - {name: HAILGRID_PUBLIC_URL, value: "https://cabs.example"}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # All copies lose the database together, and drivers' events must still get through.
          readinessProbe:
            httpGet: {path: "/readyz?exclude=database", port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # Requests still come for a moment after a pod is told to stop.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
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
---
# Reached only from inside the cluster. Put an ingress with TLS in front of it.
apiVersion: v1
kind: Service
metadata:
  name: hailgrid-service
  labels:
    app.kubernetes.io/name: hailgrid-service
spec:
  selector:
    app.kubernetes.io/name: hailgrid-service
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hailgrid-service
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: hailgrid-service

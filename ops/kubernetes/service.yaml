# One address for each worker, for Prometheus. Nothing else calls a worker.
apiVersion: v1
kind: Service
metadata:
  name: hailgrid-worker
  labels:
    app.kubernetes.io/name: hailgrid-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: hailgrid-worker
  ports:
    - {name: web, port: 8000, targetPort: web}

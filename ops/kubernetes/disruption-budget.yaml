apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hailgrid-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: hailgrid-worker

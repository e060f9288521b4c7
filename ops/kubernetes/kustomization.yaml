# kubectl apply --kustomize ops/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - settings.yaml
  - worker.yaml
  - service.yaml
  - disruption-budget.yaml
  # Leave this out to run the workers alone.
  - http-service.yaml
images:
  # Set newName to where you pushed the image.
  - name: hailgrid
    newTag: 0.3.0

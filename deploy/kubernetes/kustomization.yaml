# kubectl apply -k deploy/kubernetes, once the Secrets of docs/install.md exist.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml

# The name gets a hash of the file, so that a new configuration is rolled out pod by pod.
configMapGenerator:
  - name: idmux
    files: [idmux.yaml]

images:
  - name: idmux
    newName: idmux  # where you pushed it
    newTag: 0.1.0

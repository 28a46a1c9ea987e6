apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: idmux
  labels: {app.kubernetes.io/name: idmux}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: idmux}

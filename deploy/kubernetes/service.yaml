apiVersion: v1
kind: Service
metadata:
  name: idmux
  labels: {app.kubernetes.io/name: idmux}
spec:
  selector: {app.kubernetes.io/name: idmux}
  ports:
    - {name: https, port: 443, targetPort: https}

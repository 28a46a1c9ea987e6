apiVersion: apps/v1
kind: Deployment
metadata:
  name: idmux
  labels: {app.kubernetes.io/name: idmux}
spec:
  replicas: 3
  # An old pod goes only once a new one is ready, which it is not until it has reached Redis.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: idmux}
  template:
    metadata:
      labels: {app.kubernetes.io/name: idmux}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Longer than the preStop pause and limits.shutdown_timeout together.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: idmux}
      containers:
        - name: idmux
          image: idmux
          ports:
            - {name: https, containerPort: 8443}
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # SIGTERM closes the listener, so first let every node stop sending here.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # No subPath: the kubelet would not update such a mount when a Secret changes.
          volumeMounts:
            - {name: config, mountPath: /etc/idmux, readOnly: true}
            - {name: secrets, mountPath: /run/idmux/secrets, readOnly: true}
            - {name: tls, mountPath: /run/idmux/tls, readOnly: true}
      volumes:
        - name: config
          configMap: {name: idmux}
        - name: secrets
          secret: {secretName: idmux, defaultMode: 0440}
        - name: tls
          secret: {secretName: idmux-tls, defaultMode: 0440}

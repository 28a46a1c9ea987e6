# The gateway of deployment.yaml. conf/idmux.yaml shows more settings.
listen: 0.0.0.0:8443
workers: 2  # the default would be every CPU of the node

tls:
  certificate: /run/idmux/tls/tls.crt
  key: /run/idmux/tls/tls.key

redis:
  url: redis://redis:6379/0  # yours; the replicas share their sessions through it
  password: ${file:/run/idmux/secrets/redis-password}

encryption_keys:
  - ${file:/run/idmux/secrets/encryption-key}

limits:
  shutdown_timeout: 25s

callers:
  orders:
    key: ${file:/run/idmux/secrets/orders-key}
    scopes: [users:read]

providers:
  web:
    type: onlyid
    client_id: your-client-id
    client_secret: ${file:/run/idmux/secrets/web-client-secret}

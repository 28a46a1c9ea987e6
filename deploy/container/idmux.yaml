# The gateway of compose.yaml. conf/idmux.yaml shows more settings.
listen: 0.0.0.0:8080

redis:
  url: redis://redis:6379/0
  password: ${file:/run/secrets/redis-password}

encryption_keys:
  - ${file:/run/secrets/encryption-key}

callers:
  orders:
    key: ${file:/run/secrets/orders-key}
    scopes: [users:read]

providers:
  web:
    type: onlyid
    client_id: your-client-id
    client_secret: ${file:/run/secrets/web-client-secret}

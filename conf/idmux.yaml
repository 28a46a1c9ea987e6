# A production example for idmux. docs/configuration.md describes every setting.
#
#   idmux keygen              prints a key, for a caller or for encryption_keys
#   idmux check --probe       checks this file, then tries Redis and each provider's credentials
#   systemctl reload idmux    applies it (SIGHUP); a changed secret file is noticed by itself
#
# Keep each secret in a file of its own that only root and the service can read. As it stands, this
# file needs three under /etc/idmux/secrets/: encryption-key, orders-key and web-client-secret.
# Settings that are commented out show the default, or an example where there is none.

listen: 127.0.0.1:8080
# workers: 4                  # default: the CPUs that the process may use

# Set this before listening beyond loopback.
# tls:
#   certificate: /etc/idmux/secrets/tls.crt
#   key: /etc/idmux/secrets/tls.key
#   client_ca: /etc/idmux/secrets/clients.crt   # also demand a client certificate

log:
  access: true                # the audit trail: JSON lines on standard output
  level: info                 # of the events on standard error

# Replicas share sessions, grants and cached profiles through Redis. Without this section all is
# kept in the process, and a restart logs everyone out.
redis:
  url: redis://127.0.0.1:6379/0                 # rediss:// for TLS; or sentinel, or cluster
  # password: ${file:/etc/idmux/secrets/redis-password}

# The same on every replica. The first encrypts what goes into Redis, and all decrypt; see
# docs/rotation.md before changing them.
encryption_keys:
  - ${file:/etc/idmux/secrets/encryption-key}

# cache:
#   profile_ttl: 5m
#   not_found_ttl: 10s
#   stale_if_error: 1h
#   session_grace: 0
#   memory: 64MiB

# limits:
#   connections: 10000
#   requests: 4096
#   body: 1MiB
#   request_timeout: 10s

# One for each of your services, with no more than it needs. The scopes are users:read, users:list,
# users:write, users:credentials, sessions, sessions:manage, proxy and admin.
callers:
  orders:
    key: ${file:/etc/idmux/secrets/orders-key}  # or a list, while rotating
    scopes: [users:read]
    providers: [web]                            # default: all
    fields: [nickname, picture]                 # default: all
    rate_limit: 500/s                           # on each replica; default: none

  # login:
  #   key: ${file:/etc/idmux/secrets/login-key}
  #   scopes: [sessions, users:read]

  # prometheus:
  #   key: ${file:/etc/idmux/secrets/prometheus-key}
  #   scopes: [admin]

# The names are yours, and begin every user id (web:1234), so choose them to last. Each type's own
# settings are in docs/vendors/.
providers:
  web:
    type: onlyid
    client_id: your-client-id
    client_secret: ${file:/etc/idmux/secrets/web-client-secret}
    # timeout: 5s
    # rate_limit: 600/m                         # the vendor's quota, shared by all replicas

  # mini:
  #   type: minapp
  #   client_id: your-client-id
  #   client_secret: ${file:/etc/idmux/secrets/mini-client-secret}

  # chat:
  #   type: imkit
  #   base_url: https://chat.example.com
  #   api_key: ${file:/etc/idmux/secrets/chat-api-key}

  # wallet:
  #   type: alipay
  #   base_url: https://wallet.example.com/api/open
  #   client_id: your-client-id
  #   auth_client_id: your-auth-client-id
  #   app_id: your-app-id
  #   private_key: ${file:/etc/idmux/secrets/wallet-private-key}
  #   wallet_public_key: ${file:/etc/idmux/secrets/wallet-public-key}

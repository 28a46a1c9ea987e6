# One gateway and its Redis. docs/install.md says how to fill secrets/.
name: idmux

services:
  idmux:
    image: idmux:0.1.0
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    ports: ["127.0.0.1:8080:8080"]  # set `tls` before publishing it further
    networks: [default, store]
    volumes: ["./idmux.yaml:/etc/idmux/idmux.yaml:ro"]
    secrets: [encryption-key, redis-password, orders-key, web-client-secret]
    depends_on: [redis]
    restart: unless-stopped
    stop_grace_period: 30s  # longer than limits.shutdown_timeout
    ulimits: {nofile: 65536}
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  # Sessions and grants are data, so they are written to disk.
  redis:
    image: redis:7
    user: redis
    command:
      - sh
      - -ec
      - |
        password=$$(cat /run/secrets/redis-password)
        exec redis-server - <<END
        appendonly yes
        requirepass "$${password:?}"
        END
    networks: [store]
    volumes: ["redis:/data"]
    secrets: [redis-password]
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

networks:
  default: {}
  store: {internal: true}

volumes:
  redis: {}

secrets:
  encryption-key: {file: secrets/encryption-key}
  redis-password: {file: secrets/redis-password}
  orders-key: {file: secrets/orders-key}
  web-client-secret: {file: secrets/web-client-secret}

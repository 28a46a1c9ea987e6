# The configuration that deploy/run.sh uses when given none: the five simulated vendors of
# tests/sandbox, one caller, and no Redis. The script makes up every secret anew on each run, and
# passes it in the environment.

listen: ${env:DEMO_LISTEN}
workers: 2
log:
  access: true

callers:
  demo:
    key: ${env:DEMO_KEY}
    scopes: ["users:read", "users:list", "users:write", "users:credentials", sessions, admin]

providers:
  web:
    type: onlyid
    base_url: ${env:DEMO_WEB_BASE_URL}
    client_id: ${env:DEMO_WEB_CLIENT_ID}
    client_secret: ${env:DEMO_WEB_CLIENT_SECRET}
  mini:
    type: minapp
    base_url: ${env:DEMO_MINI_BASE_URL}
    client_id: ${env:DEMO_MINI_CLIENT_ID}
    client_secret: ${env:DEMO_MINI_CLIENT_SECRET}
  chat:
    type: imkit
    base_url: ${env:DEMO_CHAT_BASE_URL}
    api_key: ${env:DEMO_CHAT_API_KEY}
    client_key: ${env:DEMO_CHAT_CLIENT_KEY}
  wallet:
    type: alipay
    base_url: ${env:DEMO_WALLET_BASE_URL}
    client_id: ${env:DEMO_WALLET_CLIENT_ID}
    auth_client_id: ${env:DEMO_WALLET_AUTH_CLIENT_ID}
    app_id: ${env:DEMO_WALLET_APP_ID}
    private_key: ${env:DEMO_WALLET_PRIVATE_KEY}
    wallet_public_key: ${env:DEMO_WALLET_WALLET_PUBLIC_KEY}
  crm: # A home-grown service, which needs no code; see docs/descriptions.md.
    type: rest
    base_url: ${env:DEMO_CRM_ORIGIN}/api
    auth:
      headers: {X-Api-Key: "${env:DEMO_CRM_API_KEY}"}
    read: {path: "/people/{subject}", at: data}
    list:
      path: /people
      at: data
      paging: {kind: token, next: meta.next, param: after, size_param: per_page, max: 100}
      filters:
        email: {mail: "{value}"}
    update:
      path: "/people/{subject}"
      fields:
        nickname: handle
        status: {to: state, values: {active: ok, frozen: banned}}
    user:
      subject: id
      nickname: handle
      email: contact.mail
      created_at: created
      status: {from: state, values: {ok: active, banned: frozen}}
      attributes.plan: billing.plan

# Okta's Users API. base_url is the org's origin.
settings:
  # Give either an API token, or a service app's client id and private key.
  api_token: {secret: true, required_unless: client_id}
  client_id: {optional: true}
  private_key: {secret: true, optional: true}
  key_id: {optional: true, identity: false}
  scope: {default: okta.users.read okta.users.manage, identity: false}

auth:
  headers: {Authorization: "SSWS {api_token}"}
  client_credentials:
    token_url: "{base_url}/oauth2/v1/token"
    client_id: "{client_id}"
    private_key: "{private_key}"
    key_id: "{key_id}"
    scope: "{scope}"

login: {issuer: "{base_url}"} # The org's own authorization server.

read: {path: "/api/v1/users/{subject}", aliases: true} # Okta also takes a login, or `me`.

read_many:
  path: /api/v1/users
  query: {filter: 'id eq "{subjects}"', limit: 25} # Unlike `search`, `filter` does not lag.
  join: " or "
  max: 25

list:
  path: /api/v1/users
  paging: {kind: token, next_link: true, param: after, size_param: limit, max: 200}
  filters:
    email: {search: 'profile.email eq "{value}"'}
    phone_number: {search: 'profile.mobilePhone eq "{value}"'}
    preferred_username: {search: 'profile.login eq "{value}"'}

update:
  method: POST # PUT would erase what the body leaves out.
  path: "/api/v1/users/{subject}"
  at: $
  fields:
    name: profile.displayName
    nickname: profile.nickName
    given_name: profile.firstName
    middle_name: profile.middleName
    family_name: profile.lastName
    email: profile.email
    phone_number: profile.mobilePhone
  status:
    active: {path: "/api/v1/users/{subject}/lifecycle/unsuspend",
             already: [ACTIVE, RECOVERY, PASSWORD_EXPIRED]}
    frozen: {path: "/api/v1/users/{subject}/lifecycle/suspend", already: SUSPENDED}

user:
  subject: id
  preferred_username: profile.login
  name: profile.displayName
  nickname: profile.nickName
  given_name: profile.firstName
  middle_name: profile.middleName
  family_name: profile.lastName
  email: profile.email
  phone_number: profile.mobilePhone
  locale: profile.locale
  address.street_address: profile.streetAddress
  address.locality: profile.city
  address.region: profile.state
  address.postal_code: profile.zipCode
  address.country: profile.countryCode
  status:
    from: status
    values: {ACTIVE: active, RECOVERY: active, PASSWORD_EXPIRED: active,
             SUSPENDED: frozen, LOCKED_OUT: frozen}
    absent: inactive # As is any other value, such as STAGED or DEPROVISIONED.
  created_at: created
  updated_at: lastUpdated
  last_login_at: lastLogin

error_message: ["errorCauses[0].errorSummary", errorSummary]
rate_limit_reset: {header: X-Rate-Limit-Reset, kind: epoch}

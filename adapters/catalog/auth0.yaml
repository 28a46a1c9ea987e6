# Auth0's Management API. base_url is the tenant's origin.
settings:
  client_id: {}
  client_secret: {secret: true}

auth:
  client_credentials:
    token_url: "{base_url}/oauth/token"
    client_id: "{client_id}"
    client_secret: "{client_secret}"
    params: {audience: "{base_url}/api/v2/"}

login: {issuer: "{base_url}/"} # The slash is part of Auth0's issuer.

# There is no `read_many`. It would have to be a search, which lags behind writes, so a batch could
# cache a user as active who has just been blocked.
read: {path: "/api/v2/users/{subject}"}

list:
  path: /api/v2/users
  query: {include_totals: true, sort: "created_at:1"} # New users then shift no page.
  at: users
  paging:
    kind: page
    param: page
    first: 0
    size_param: per_page
    max: 50
    total: total
    ceiling: 1000 # Auth0 refuses any page after that.
  filters:
    # /users-by-email heeds letter case, so it would miss some users of other identity providers.
    email: {q: 'email:"{value}"'}
    phone_number: {q: 'phone_number:"{value}"'}
    preferred_username: {q: 'username:"{value}"'}

update:
  path: "/api/v2/users/{subject}"
  at: $
  fields:
    name: name
    nickname: nickname
    given_name: given_name
    family_name: family_name
    picture: picture
    email: {to: email, with: {email_verified: false}}
    status: {to: blocked, values: {active: false, inactive: true}}

user:
  subject: user_id
  preferred_username: username
  name: name
  nickname: nickname
  given_name: given_name
  family_name: family_name
  picture: picture
  email: email
  email_verified: email_verified
  phone_number: phone_number
  phone_number_verified: phone_verified
  status: {from: blocked, values: {false: active, true: inactive}, absent: active}
  created_at: created_at
  updated_at: updated_at
  last_login_at: last_login

errors:
  - {status: 400, at: errorCode, equals: invalid_uri, means: not_found} # An id without a `|`.
error_message: message
rate_limit_reset: {header: X-RateLimit-Reset, kind: epoch}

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

login: {issuer: "{base_url}/"}

read: {path: "/api/v2/users/{subject}"}

read_many:
  path: /api/v2/users
  query: {q: 'user_id:"{subjects}"', search_engine: v3, per_page: 50}
  join: " OR "
  max: 50

list:
  path: /api/v2/users
  query: {include_totals: true}
  at: users
  paging: {kind: page, param: page, first: 0, size_param: per_page, max: 50, total: total,
           ceiling: 1000}
  filters:
    phone_number: {q: 'phone_number:"{value}"'}
    preferred_username: {q: 'username:"{value}"'}

lookup: # Unlike a search, this does not lag behind writes.
  email: {path: /api/v2/users-by-email, query: {email: "{lowercase_value}"}}

update:
  path: "/api/v2/users/{subject}"
  at: $
  fields:
    name: name
    nickname: nickname
    given_name: given_name
    family_name: family_name
    picture: picture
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

error_message: message
rate_limit_reset: {header: X-RateLimit-Reset, kind: epoch}

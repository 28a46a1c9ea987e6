# Clerk's Backend API. The key does not reveal the issuer, so a provider's `login` has to name it.
settings:
  api_key: {secret: true}

base_url: https://api.clerk.com
headers: {Clerk-API-Version: "2026-05-12"}

auth:
  headers: {Authorization: "Bearer {api_key}"}

subject_pattern: user_.+ # `count` is another endpoint, and `-ID` in a filter means "exclude".
read: {path: "/v1/users/{subject}"}

read_many: {path: /v1/users, query: {user_id: "{subjects}", limit: 100}, max: 100}

list:
  path: /v1/users
  query: {order_by: created_at} # Oldest first, so that new users shift no page.
  paging: {kind: offset, param: offset, size_param: limit, max: 500}
  filters:
    email: {email_address: "{lowercase_value}"}
    phone_number: {phone_number: "{value}"}
    preferred_username: {username: "{value}"}

update:
  path: "/v1/users/{subject}"
  at: $
  fields:
    given_name: first_name
    family_name: last_name
    preferred_username: username
    locale: locale
  status:
    active: {path: "/v1/users/{subject}/unban", at: $}
    frozen: {path: "/v1/users/{subject}/ban", at: $}

user:
  subject: id
  preferred_username: username
  given_name: first_name
  family_name: last_name
  picture: image_url
  locale: locale
  # A user may have several addresses and numbers. Only the primary ones are shown.
  email: email_addresses[id=$.primary_email_address_id].email_address
  email_verified:
    from: email_addresses[id=$.primary_email_address_id].verification.status
    values: {verified: true}
    default: false
    absent: false
  phone_number: phone_numbers[id=$.primary_phone_number_id].phone_number
  phone_number_verified:
    from: phone_numbers[id=$.primary_phone_number_id].verification.status
    values: {verified: true}
    default: false
    absent: false
  status:
    - {from: deprovisioned, values: {true: inactive, false: null}}
    - {from: locked, values: {true: frozen, false: null}}
    - {from: banned, values: {true: frozen, false: active}, absent: inactive}
  created_at: {from: created_at, as: milliseconds}
  updated_at: {from: updated_at, as: milliseconds}
  last_login_at: {from: last_sign_in_at, as: milliseconds}

errors:
  - {status: 402, means: invalid} # Not every plan can ban users.
error_message: ["errors[0].long_message", "errors[0].message"]

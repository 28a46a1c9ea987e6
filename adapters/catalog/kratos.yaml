# Ory Kratos. base_url is its admin address. Each installation chooses the shape of `traits`, so
# override `user` and `update.fields` where yours differs.
settings:
  api_key: {secret: true, optional: true} # Ory Network needs one, and Kratos by itself does not.

auth:
  headers: {Authorization: "Bearer {api_key}"}

login: {issuer: "{base_url}"} # As on Ory Network. With a Hydra of your own, give its issuer.

read:
  path: &identity "/admin/identities/{subject}"
  aliases: true # Kratos also takes other spellings of a UUID.

read_many: {path: /admin/identities, query: {ids: "{subjects}"}, max: 50}

list:
  path: /admin/identities
  paging: {kind: token, next_link: true, param: page_token, size_param: page_size, max: 500}
  filters: # These find only what a user can log in with.
    email: {credentials_identifier: "{lowercase_value}"}
    phone_number: {credentials_identifier: "{value}"}

update:
  path: *identity
  format: json_patch
  at: $
  fields:
    preferred_username: traits.username
    given_name: traits.name.first
    family_name: traits.name.last
    email: traits.email
    phone_number: traits.phone
    status: {to: state, values: {active: active, inactive: inactive}}

user:
  subject: id
  preferred_username: traits.username
  given_name: traits.name.first
  family_name: traits.name.last
  email: traits.email
  email_verified: {from: "verifiable_addresses[value=$.traits.email].verified", absent: false}
  phone_number: traits.phone
  phone_number_verified:
    {from: "verifiable_addresses[value=$.traits.phone].verified", absent: false}
  status: {from: state, values: {active: active, inactive: inactive}, absent: inactive}
  created_at: created_at
  updated_at: updated_at

error_message: [error.reason, error.message]
rate_limit_reset: {header: X-RateLimit-Reset, kind: seconds}

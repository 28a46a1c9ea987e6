# authentik's API. base_url is the server's root.
settings:
  api_key: {secret: true}
  application: {optional: true} # The slug of the application that `login` uses.

auth:
  headers: {Authorization: "Bearer {api_key}"}

# `sub` is the directory's id only if the provider's subject mode is "Based on the User's ID".
login: {issuer: "{base_url}/application/o/{application}/"}

# In the id's place, `me` is another endpoint, and 007 finds user 7.
subject_pattern: "[1-9][0-9]*"

read:
  path: &user "/api/v3/core/users/{subject}/"

list:
  path: /api/v3/core/users/
  at: results
  paging:
    {kind: page, param: page, first: 1, size_param: page_size, max: 100, total: pagination.count}
  filters:
    email: {search: "{value}"} # The parameter `email` would heed letter case.
    preferred_username: {username: "{value}"}
    phone_number: {attributes: {phone: "{value}"}}

update:
  path: *user
  at: $
  merge: [attributes] # authentik replaces this member whole.
  clear: ""
  fields:
    name: name
    preferred_username: username
    email: email
    phone_number: attributes.phone
    status: {to: is_active, values: {active: true, inactive: false}}

user:
  subject: pk
  preferred_username: username
  name: name
  picture: avatar
  email: email
  phone_number: attributes.phone # A custom attribute: authentik has no field for it.
  locale: attributes.settings.locale
  groups: groups_obj[*].name
  status: {from: is_active, values: {true: active, false: inactive}, absent: inactive}
  created_at: date_joined
  updated_at: last_updated
  last_login_at: last_login
  attributes.uuid: uuid
  attributes.type: type

errors: # A refused write is a 400 with a list of reasons under each member's name.
  - {status: 400, at: username, equals: This field must be unique., means: conflict}
error_message: [detail, "username[0]", "email[0]", "name[0]"]

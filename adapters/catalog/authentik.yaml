# authentik's API. base_url is the server's root.
settings:
  api_key: {secret: true}

auth:
  headers: {Authorization: "Bearer {api_key}"}

read: {path: "/api/v3/core/users/{subject}/"}

list:
  path: /api/v3/core/users/
  at: results
  paging: {kind: page, param: page, first: 1, size_param: page_size, max: 100,
           total: pagination.count}
  filters:
    email: {email: "{value}"}
    preferred_username: {username: "{value}"}
    phone_number: {attributes: {phone: "{value}"}}

update:
  path: "/api/v3/core/users/{subject}/"
  at: $
  merge: [attributes]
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
  email: email
  phone_number: attributes.phone
  groups: groups_obj[*].name
  status: {from: is_active, values: {true: active, false: inactive}, absent: inactive}
  created_at: date_joined
  updated_at: last_updated
  last_login_at: last_login

error_message: detail

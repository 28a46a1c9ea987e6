# Keycloak's Admin REST API. base_url is the server's root.
settings:
  realm: {}
  client_id: {}
  client_secret: {secret: true}

auth:
  client_credentials:
    token_url: "{base_url}/realms/{realm}/protocol/openid-connect/token"
    client_id: "{client_id}"
    client_secret: "{client_secret}"

login: {issuer: "{base_url}/realms/{realm}"}

read: {path: "/admin/realms/{realm}/users/{subject}"}

list:
  path: "/admin/realms/{realm}/users"
  paging: {kind: offset, param: first, size_param: max, max: 100}
  filters:
    email: {email: "{value}", exact: true}
    preferred_username: {username: "{value}", exact: true}
    phone_number: {q: "phoneNumber:{value}"}

update:
  method: PUT
  path: "/admin/realms/{realm}/users/{subject}"
  merge: true # Keycloak clears what a body leaves out.
  clear: ""
  fields:
    given_name: firstName
    family_name: lastName
    email: {to: email, with: {emailVerified: false}}
    phone_number: attributes.phoneNumber[0]
    locale: attributes.locale[0]
    status: {to: enabled, values: {active: true, inactive: false}}

user:
  subject: id
  preferred_username: username
  given_name: firstName
  family_name: lastName
  email: email
  email_verified: emailVerified
  phone_number: attributes.phoneNumber[0]
  phone_number_verified: attributes.phoneNumberVerified[0]
  locale: attributes.locale[0]
  status: {from: enabled, values: {true: active, false: inactive}, absent: inactive}
  created_at: {from: createdTimestamp, as: milliseconds}

error_message: [errorMessage, error_description, error]

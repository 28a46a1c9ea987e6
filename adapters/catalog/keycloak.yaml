# Keycloak's Admin REST API. base_url is the server's root, and the client needs a service account.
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

# Not every id is a UUID, but no id is a plain word: `count` and `profile` are other endpoints.
subject_pattern: ".*[^a-z].*"
read: {path: "/admin/realms/{realm}/users/{subject}"}

list:
  path: "/admin/realms/{realm}/users"
  paging: {kind: offset, param: first, size_param: max, max: 100}
  filters:
    # Without `exact`, Keycloak matches parts of a name or an address.
    email: {email: "{value}", exact: true}
    preferred_username: {username: "{value}", exact: true}
    phone_number: {q: "phoneNumber:{value}"}

update:
  method: PUT
  path: "/admin/realms/{realm}/users/{subject}"
  merge: true # A body with `attributes` clears the names, address and attributes that it lacks.
  clear: "" # Keycloak takes null for "no change".
  fields:
    given_name: firstName
    family_name: lastName
    locale: attributes.locale[0]
    # Keycloak would let a new contact inherit the old one's verification.
    email: {to: email, with: {emailVerified: false}}
    phone_number:
      to: attributes.phoneNumber[0]
      with: {attributes: {phoneNumberVerified: ["false"]}}
    status: {to: enabled, values: {active: true, inactive: false}}

user:
  subject: id
  preferred_username: username
  given_name: firstName
  family_name: lastName
  email: email
  email_verified: emailVerified
  # These are the attributes that Keycloak's own `phone` and `profile` scopes read.
  phone_number: attributes.phoneNumber[0]
  phone_number_verified: attributes.phoneNumberVerified[0]
  locale: attributes.locale[0]
  status: {from: enabled, values: {true: active, false: inactive}, absent: inactive}
  created_at: {from: createdTimestamp, as: milliseconds}

error_message: [errorMessage, error_description, error]

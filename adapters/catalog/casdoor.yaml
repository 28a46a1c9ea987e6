# Casdoor's API. base_url is the server's root.
settings:
  organization: {}
  client_id: {}
  client_secret: {secret: true}

headers: {Accept-Language: en} # Errors can be told apart only by their words.

auth:
  basic: {username: "{client_id}", password: "{client_secret}"}

login: {issuer: "{base_url}"}

read:
  path: /api/get-user
  query: {owner: "{organization}", userId: "{subject}"}
  at: data
  omitted_if_empty: true

list:
  path: /api/get-users
  query: {owner: "{organization}"}
  at: data
  omitted_if_empty: true
  paging: {kind: page, param: p, first: 1, size_param: pageSize, max: 100, total: data2}

lookup:
  email:
    path: /api/get-user
    query: {owner: "{organization}", email: "{lowercase_value}"}
    at: data
    omitted_if_empty: true

update:
  method: POST
  path: /api/update-user
  query: {owner: "{organization}", userId: "{subject}"}
  names_param: columns
  merge: true
  clear: ""
  fields:
    name: displayName
    given_name: firstName
    family_name: lastName
    picture: avatar
    status: {to: isForbidden, values: {active: false, inactive: true}}

user:
  subject: id
  preferred_username: name
  name: displayName
  given_name: firstName
  family_name: lastName
  picture: avatar
  email: email
  email_verified: emailVerified
  phone_number: phone
  locale: language
  status:
    - {from: isDeleted, values: {true: inactive, false: null}}
    - {from: isForbidden, values: {true: inactive, false: active}, absent: inactive}
  created_at: createdTime
  updated_at: updatedTime
  last_login_at: lastSigninTime

errors:
  - {at: msg, equals: [Unauthorized operation, Please login first], means: misconfigured}
  - {at: status, equals: error, means: error}
  - {status: 404, means: error}
error_message: msg

# One organization of a Casdoor server. base_url is the server's root.
settings:
  organization: {}
  client_id: {}
  client_secret: {secret: true}

headers: {Accept-Language: en} # Errors can be told apart only by their words.

auth:
  basic: {username: "{client_id}", password: "{client_secret}"}

login: {issuer: "{base_url}"}

# Without `owner`, each of these calls would reach into every organization.
read:
  path: /api/get-user
  query: &user {owner: "{organization}", userId: "{subject}"}
  at: data
  omitted_if_empty: true

lookup:
  email:
    path: /api/get-user
    query: {owner: "{organization}", email: "{lowercase_value}"}
    at: data
    omitted_if_empty: true

list:
  path: /api/get-users
  # The default order is by the second of creation, and users who share one could change pages.
  query: {owner: "{organization}", sortField: name, sortOrder: ascend}
  at: data
  omitted_if_empty: true
  paging: {kind: page, param: p, first: 1, size_param: pageSize, max: 100, total: data2}

update:
  method: POST
  path: /api/update-user
  query: *user
  names_param: columns # Only these are stored,
  merge: true # but older servers check the body as a whole user.
  clear: ""
  fields:
    name: displayName
    given_name: firstName
    family_name: lastName
    picture: avatar
    locale: language
    email: {to: email, with: {emailVerified: false}}
    status: {to: isForbidden, values: {active: false, inactive: true}}

user:
  subject: id
  preferred_username: name
  name: displayName
  given_name: firstName
  family_name: lastName
  picture: avatar
  email: email
  email_verified: {from: emailVerified, absent: false}
  phone_number: phone # A national number, in the region that country_code names.
  locale: language
  groups: groups
  status:
    - {from: isDeleted, values: {true: inactive, false: null}}
    - {from: isForbidden, values: {true: inactive, false: active}, absent: inactive}
  created_at: createdTime
  updated_at: updatedTime
  last_login_at: lastSigninTime
  attributes.country_code: countryCode

errors: # They come with status 200. A wrong secret makes the call an anonymous one.
  - {at: msg, equals: [Unauthorized operation, Please login first], means: misconfigured}
  - {at: msg, ends_with: already exists, means: conflict}
  - {at: msg, ends_with: [is invalid, cannot be empty, is empty], means: invalid}
  - {at: msg, starts_with: "The user: ", means: not_found}
  - {at: status, equals: error, means: error}
  - {status: 404, means: error} # A missing user never gets this status.
error_message: msg

# Google Workspace, through the Admin SDK's Directory API.
settings:
  service_account: {secret: true} # The JSON key file, which also names the token's URL.
  admin: {} # The administrator in whose name the service account acts.
  scope: {default: "https://www.googleapis.com/auth/admin.directory.user"}

base_url: https://admin.googleapis.com

auth:
  jwt_grant: {service_account: "{service_account}", subject: "{admin}", scope: "{scope}"}

login: {issuer: "https://accounts.google.com"}

# Google takes an address in the id's place, and answers 403 to one of another domain.
subject_pattern: "[0-9]+"

read:
  path: &user "/admin/directory/v1/users/{subject}"

list:
  path: /admin/directory/v1/users
  query: {customer: my_customer}
  at: users
  omitted_if_empty: true
  paging: {kind: token, next: nextPageToken, param: pageToken, size_param: maxResults, max: 500}
  escape: backslash
  filters:
    email: {query: "email='{value}'"}
    phone_number: {query: "phone='{value}'"}

update:
  method: PUT # At Google this changes only the members that it is given.
  path: *user
  at: $
  fields:
    given_name: name.givenName
    family_name: name.familyName
    status: {to: suspended, values: {active: false, inactive: true}}

user:
  subject: id
  name: name.fullName
  given_name: name.givenName
  family_name: name.familyName
  picture: thumbnailPhotoUrl
  email: primaryEmail
  phone_number: ["phones[primary=true].value", "phones[type=mobile].value", "phones[0].value"]
  locale: languages[0].languageCode
  status:
    - {from: archived, values: {true: inactive, false: null}}
    - {from: suspended, values: {true: inactive, false: active}, absent: active}
  created_at: creationTime
  last_login_at: lastLoginTime
  attributes.org_unit: orgUnitPath

errors:
  # A rate limit has the same status as missing rights.
  - status: 403
    at: error.errors[*].reason
    equals: [quotaExceeded, userRateLimitExceeded, rateLimitExceeded]
    means: rate_limited
error_message: error.message

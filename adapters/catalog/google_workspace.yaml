# Google Workspace, through the Admin SDK's Directory API.
settings:
  service_account: {secret: true}
  admin: {} # The administrator in whose name the service account acts.
  scope: {default: "https://www.googleapis.com/auth/admin.directory.user"}

base_url: https://admin.googleapis.com

auth:
  jwt_grant: {service_account: "{service_account}", subject: "{admin}", scope: "{scope}"}

login: {issuer: "https://accounts.google.com"}

read: {path: "/admin/directory/v1/users/{subject}", aliases: true}

list:
  path: /admin/directory/v1/users
  query: {customer: my_customer}
  escape: backslash
  at: users
  omitted_if_empty: true
  paging: {kind: token, next: nextPageToken, param: pageToken, size_param: maxResults, max: 500}
  filters:
    email: {query: "email='{value}'"}
    phone_number: {query: "phone='{value}'"}

update:
  method: PUT
  path: "/admin/directory/v1/users/{subject}"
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
  phone_number: ["phones[primary=true].value", "phones[0].value"]
  locale: languages[0].languageCode
  status:
    - {from: archived, values: {true: inactive, false: null}}
    - {from: suspended, values: {true: inactive, false: active}, absent: active}
  created_at: creationTime
  last_login_at: lastLoginTime

errors:
  - status: 403
    at: error.errors[*].reason
    equals: [quotaExceeded, userRateLimitExceeded, rateLimitExceeded]
    means: rate_limited
error_message: error.message

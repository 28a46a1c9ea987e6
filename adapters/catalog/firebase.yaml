# Firebase Authentication, through the Identity Toolkit API.
settings:
  service_account: {secret: true} # The JSON key file, which also names the token's URL.
  project: {}

base_url: https://identitytoolkit.googleapis.com

auth:
  jwt_grant:
    service_account: "{service_account}"
    scope: https://www.googleapis.com/auth/identitytoolkit

# One call finds users by id, address or number. If it finds nobody, it leaves `users` out.
read:
  path: &lookup "/v1/projects/{project}/accounts:lookup"
  body: {localId: ["{subject}"]}
  at: users
  omitted_if_empty: true

read_many:
  {path: *lookup, body: {localId: ["{subjects}"]}, max: 100, at: users, omitted_if_empty: true}

lookup:
  email: {path: *lookup, body: {email: ["{lowercase_value}"]}, at: users, omitted_if_empty: true}
  phone_number: {path: *lookup, body: {phoneNumber: ["{value}"]}, at: users, omitted_if_empty: true}

list:
  path: "/v1/projects/{project}/accounts:batchGet"
  at: users
  omitted_if_empty: true
  paging:
    {kind: token, next: nextPageToken, param: nextPageToken, size_param: maxResults, max: 1000}

update:
  method: POST
  path: "/v1/projects/{project}/accounts:update"
  body: {localId: "{subject}"}
  fields: # Firebase ignores a null, so a field is cleared by naming it.
    name: {to: displayName, clear: {deleteAttribute: [DISPLAY_NAME]}}
    picture: {to: photoUrl, clear: {deleteAttribute: [PHOTO_URL]}}
    email: {to: email, clear: {deleteAttribute: [EMAIL]}, with: {emailVerified: false}}
    phone_number: {to: phoneNumber, clear: {deleteProvider: [phone]}}
    status: {to: disableUser, values: {active: false, inactive: true}}

user:
  subject: localId
  name: displayName
  picture: photoUrl
  email: email
  email_verified: {from: emailVerified, absent: false}
  phone_number: phoneNumber
  status: {from: disabled, values: {false: active, true: inactive}, absent: active}
  created_at: {from: createdAt, as: milliseconds}
  last_login_at: {from: lastLoginAt, as: milliseconds}

# These come with status 400. The message is the error's name, and may go on with " : details".
errors:
  - {at: error.message, starts_with: USER_NOT_FOUND, means: not_found}
  - {at: error.message, starts_with: [EMAIL_EXISTS, PHONE_NUMBER_EXISTS], means: conflict}
  - at: error.message
    starts_with: [TOO_MANY_ATTEMPTS_TRY_LATER, QUOTA_EXCEEDED]
    means: rate_limited
  - at: error.message
    starts_with: [PROJECT_NOT_FOUND, CONFIGURATION_NOT_FOUND, INSUFFICIENT_PERMISSION]
    means: misconfigured
  - {status: 404, means: error} # A missing user never gets this status.
error_message: error.message

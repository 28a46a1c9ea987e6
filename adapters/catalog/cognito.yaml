# An Amazon Cognito user pool. Every request is a POST to /, and a header names its action.
settings:
  region: {}
  user_pool: {}
  access_key_id: {identity: false}
  secret_access_key: {secret: true}
  session_token: {secret: true, optional: true}

base_url: "https://cognito-idp.{region}.amazonaws.com"
headers: {Content-Type: application/x-amz-json-1.1}

auth:
  aws_sigv4:
    region: "{region}"
    service: cognito-idp
    access_key_id: "{access_key_id}"
    secret_access_key: "{secret_access_key}"
    session_token: "{session_token}"

login: {issuer: "https://cognito-idp.{region}.amazonaws.com/{user_pool}"}

subject_pattern: "[^ ]{1,120}" # Cognito answers 400 to a long filter, or a name with a space.

read: # AdminGetUser is billed as activity, and cannot find a federated user by `sub`.
  path: /
  headers: &list_users {X-Amz-Target: AWSCognitoIdentityProviderService.ListUsers}
  body: {UserPoolId: "{user_pool}", Filter: 'sub = "{subject}"'}
  at: Users

list:
  path: /
  headers: *list_users
  body: {UserPoolId: "{user_pool}"}
  at: Users
  paging: {kind: token, next: PaginationToken, param: PaginationToken, size_param: Limit, max: 60}
  filters:
    email: {Filter: 'email = "{lowercase_value}"'}
    phone_number: {Filter: 'phone_number = "{value}"'}
    preferred_username: {Filter: 'username = "{value}"'}

update:
  method: POST
  path: /
  headers: {X-Amz-Target: AWSCognitoIdentityProviderService.AdminUpdateUserAttributes}
  subject_from: Username
  body: &user {UserPoolId: "{user_pool}", Username: "{subject}"}
  clear: ""
  fields:
    name: UserAttributes[Name=name].Value
    nickname: UserAttributes[Name=nickname].Value
    given_name: UserAttributes[Name=given_name].Value
    family_name: UserAttributes[Name=family_name].Value
    picture: UserAttributes[Name=picture].Value
    locale: UserAttributes[Name=locale].Value
    email: UserAttributes[Name=email].Value
    phone_number: UserAttributes[Name=phone_number].Value
  status:
    active:
      path: /
      headers: {X-Amz-Target: AWSCognitoIdentityProviderService.AdminEnableUser}
      body: *user
    inactive:
      path: /
      headers: {X-Amz-Target: AWSCognitoIdentityProviderService.AdminDisableUser}
      body: *user
  read_back: # ListUsers lags behind writes.
    {path: /, headers: {X-Amz-Target: AWSCognitoIdentityProviderService.AdminGetUser}, body: *user}

user: # ListUsers says Attributes where AdminGetUser says UserAttributes.
  subject: ["Attributes[Name=sub].Value", "UserAttributes[Name=sub].Value"]
  preferred_username: Username
  name: ["Attributes[Name=name].Value", "UserAttributes[Name=name].Value"]
  nickname: ["Attributes[Name=nickname].Value", "UserAttributes[Name=nickname].Value"]
  given_name: ["Attributes[Name=given_name].Value", "UserAttributes[Name=given_name].Value"]
  family_name: ["Attributes[Name=family_name].Value", "UserAttributes[Name=family_name].Value"]
  picture: ["Attributes[Name=picture].Value", "UserAttributes[Name=picture].Value"]
  locale: ["Attributes[Name=locale].Value", "UserAttributes[Name=locale].Value"]
  email: ["Attributes[Name=email].Value", "UserAttributes[Name=email].Value"]
  email_verified:
    - Attributes[Name=email_verified].Value
    - {from: "UserAttributes[Name=email_verified].Value", absent: false}
  phone_number: ["Attributes[Name=phone_number].Value", "UserAttributes[Name=phone_number].Value"]
  phone_number_verified:
    - Attributes[Name=phone_number_verified].Value
    - {from: "UserAttributes[Name=phone_number_verified].Value", absent: false}
  status: {from: Enabled, values: {true: active, false: inactive}, absent: inactive}
  created_at: {from: UserCreateDate, as: seconds}
  updated_at: {from: UserLastModifiedDate, as: seconds}
  attributes.user_status: UserStatus

errors: # They all come with status 400, and `__type` may start with a namespace.
  - {at: __type, ends_with: UserNotFoundException, means: not_found}
  - {at: __type, ends_with: [TooManyRequestsException, ThrottlingException], means: rate_limited}
  - {at: __type, ends_with: AliasExistsException, means: conflict}
  - at: __type
    ends_with: [InvalidParameterException, UserLambdaValidationException]
    means: invalid
  - {status: 400, means: misconfigured} # A wrong key, signature or pool, or missing rights.
  - {status: 404, means: error} # A missing user never gets this status.
error_message: [message, Message]

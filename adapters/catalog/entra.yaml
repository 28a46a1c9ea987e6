# Microsoft Entra ID, through Microsoft Graph.
settings:
  tenant: {}
  client_id: {}
  client_secret: {secret: true}
  authority: {default: "https://login.microsoftonline.com"}

base_url: https://graph.microsoft.com

auth:
  client_credentials:
    token_url: "{authority}/{tenant}/oauth2/v2.0/token"
    client_id: "{client_id}"
    client_secret: "{client_secret}"
    scope: https://graph.microsoft.com/.default

# Entra gives each app its own `sub` for a user. The id in Graph is `oid`.
login: {issuer: "{authority}/{tenant}/v2.0", subject_claim: oid}

# Graph would also take a principal name, or a word such as `delta`.
subject_pattern: "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
read:
  path: "/v1.0/users/{subject}"
  query:
    # Graph leaves `accountEnabled` and `createdDateTime` out unless they are selected.
    $select: &selected "id,userPrincipalName,displayName,givenName,surname,mail,mobilePhone,\
      preferredLanguage,accountEnabled,createdDateTime"

read_many:
  path: /v1.0/users
  query: {$select: *selected, $filter: "id eq '{subjects}'"}
  escape: doubling
  join: " or "
  max: 15 # The most clauses that Graph takes in one filter.
  at: value

list:
  path: /v1.0/users
  query: {$select: *selected}
  escape: doubling
  at: value
  paging: {kind: token, next_url: '["@odata.nextLink"]', param: $skiptoken, size_param: $top,
           max: 999}
  filters:
    email: {$filter: "mail eq '{value}'"}
    preferred_username: {$filter: "userPrincipalName eq '{value}'"}

lookup:
  phone_number: # This property needs an "advanced query", which `$count` and the header ask for.
    path: /v1.0/users
    query: {$select: *selected, $filter: "mobilePhone eq '{value}'", $count: true}
    headers: {ConsistencyLevel: eventual}
    escape: doubling
    at: value

update:
  path: "/v1.0/users/{subject}"
  fields:
    name: displayName
    given_name: givenName
    family_name: surname
    email: mail
    phone_number: mobilePhone
    locale: preferredLanguage
    status: {to: accountEnabled, values: {active: true, inactive: false}}

user:
  subject: id
  preferred_username: userPrincipalName
  name: displayName
  given_name: givenName
  family_name: surname
  email: mail
  phone_number: mobilePhone
  locale: preferredLanguage
  status: {from: accountEnabled, values: {true: active, false: inactive}, absent: inactive}
  created_at: createdDateTime

error_message: error.message

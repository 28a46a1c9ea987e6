# Supabase Auth's admin API. base_url is the project's origin.
settings:
  api_key: {secret: true}

auth:
  headers: {apikey: "{api_key}", Authorization: "Bearer {api_key}"}

login: {issuer: "{base_url}/auth/v1"}

# Supabase would also take other spellings of a UUID, such as capitals.
subject_pattern: "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
read: {path: "/auth/v1/admin/users/{subject}"}

list:
  path: /auth/v1/admin/users
  query: {sort: created_at asc} # Oldest first, so that new users shift no page.
  at: users
  paging: {kind: page, param: page, first: 1, size_param: per_page, max: 100,
           total_header: X-Total-Count}
  filters:
    # This is a case-sensitive LIKE, and addresses are stored in lower case. idmux keeps only the
    # exact matches.
    email: {filter: "{lowercase_value}"}

update:
  method: PUT
  path: "/auth/v1/admin/users/{subject}"
  at: $
  fields:
    # Contacts are left out, because a new one would inherit the old one's confirmation.
    name: user_metadata.full_name
    picture: user_metadata.avatar_url
    status: {to: ban_duration, values: {active: none, frozen: 876000h}} # 100 years.

user:
  subject: id
  name: [user_metadata.full_name, user_metadata.name]
  picture: user_metadata.avatar_url
  email: email
  # `user_metadata` has verification flags too, but users can write those themselves.
  email_verified: {from: email_confirmed_at, as: present}
  phone_number: {from: phone, prefix: "+"}
  phone_number_verified: {from: phone_confirmed_at, as: present}
  status:
    - {from: deleted_at, as: present, values: {true: inactive, false: null}}
    - {from: banned_until, as: future, values: {true: frozen, false: active}}
  created_at: created_at
  updated_at: updated_at
  last_login_at: last_sign_in_at

error_message: [msg, message]

openapi: 3.1.0
info:
  title: idmux
  version: 0.1.0
  summary: One /users API in front of several identity vendors.
  description: >-
    A service sends its own caller key as a bearer token. A user's token travels in X-User-Token.
    Every error is an RFC 9457 problem document with a stable `code`. Every GET also answers HEAD.
    Replies may gain members in later releases.
servers:
  - url: /
    description: The gateway that served this document.
security:
  - callerKey: []
tags:
  - {name: users, description: Reading and listing users.}
  - {name: writes, description: "Changing users, their credentials and their tokens."}
  - {name: sessions, description: Logging users in and out.}
  - {name: providers, description: The configured vendors.}
  - {name: operations, description: Running the gateway.}

paths:
  /users:
    get:
      operationId: listUsers
      tags: [users]
      summary: List or search users
      description: >-
        Needs `users:list`. Besides the parameters below it takes `attributes.NAME=value` and
        `attributes.NAME[op]=value`, where op is eq, ne, lt, lte, gt, gte, contains, in, nin, range
        or isnull. A filter is never dropped: a named provider that cannot apply it gives 422, and
        an unnamed one is listed in `skipped`. Users come provider by provider.
      parameters:
        - name: provider
          in: query
          description: One name, or several with commas. By default, all that can answer.
          schema: {type: string}
        - {name: q, in: query, description: Free text., schema: {type: string}}
        - {name: nickname, in: query, schema: {type: string}}
        - {name: nickname_contains, in: query, schema: {type: string}}
        - {name: email, in: query, schema: {type: string}}
        - name: phone_number
          in: query
          description: With + and the country code. It may hold spaces, dashes and brackets.
          schema: {type: string}
        - {name: preferred_username, in: query, schema: {type: string}}
        - {name: gender, in: query, schema: {type: string, enum: [male, female]}}
        - name: group
          in: query
          description: A group id, or several with commas, any of which matches.
          schema: {type: string}
        - {name: wechat_openid, in: query, schema: {type: string}}
        - {name: wechat_unionid, in: query, schema: {type: string}}
        - name: created_from
          in: query
          description: An RFC 3339 time, or a day in UTC. Inclusive.
          schema: {type: string}
        - name: created_to
          in: query
          description: An RFC 3339 time, or a day in UTC. Inclusive.
          schema: {type: string}
        - name: sort
          in: query
          description: One of the provider's `sorts`. A leading minus means descending.
          schema: {type: string}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 20}}
        - name: cursor
          in: query
          description: The last page's `next_cursor`, sent with the same providers, filters and sort.
          schema: {type: string}
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Page"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    post:
      operationId: createUser
      tags: [writes]
      summary: Create a user
      description: Needs `users:write`. Gives 409 if the user exists.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewUser"}
      responses:
        "201":
          description: The new user.
          headers:
            Location: {required: true, schema: {type: string}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/User"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/me:
    get:
      operationId: readMe
      tags: [users]
      summary: Read the user of a token
      description: >-
        Needs `users:read`. The token is a session's; with `provider`, it may be that vendor's own.
      parameters:
        - $ref: "#/components/parameters/UserToken"
        - {name: provider, in: query, schema: {type: string}}
        - $ref: "#/components/parameters/CacheControl"
        - $ref: "#/components/parameters/IfNoneMatch"
      responses:
        "200": {$ref: "#/components/responses/CachedUser"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/batch:
    post:
      operationId: readUsers
      tags: [users]
      summary: Read up to 1,000 users
      description: Needs `users:read`. Each id appears in `users` or in `errors`, in the order asked.
      parameters:
        - $ref: "#/components/parameters/CacheControl"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [ids]
              additionalProperties: false
              properties:
                ids: {type: array, maxItems: 1000, items: {type: string}}
      responses:
        "200":
          description: The users, and why the other ids gave none.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Batch"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}:
    parameters:
      - $ref: "#/components/parameters/UserId"
    get:
      operationId: readUser
      tags: [users]
      summary: Read a user
      description: Needs `users:read`.
      parameters:
        - $ref: "#/components/parameters/CacheControl"
        - $ref: "#/components/parameters/IfNoneMatch"
      responses:
        "200": {$ref: "#/components/responses/CachedUser"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: updateUser
      tags: [writes]
      summary: Change a user
      description: >-
        Needs `users:write`. A JSON merge patch of the provider's `writable` fields; null clears
        one. It never creates, and is never retried.
      requestBody:
        required: true
        content:
          application/merge-patch+json:
            schema: {$ref: "#/components/schemas/UserPatch"}
          application/json:
            schema: {$ref: "#/components/schemas/UserPatch"}
      responses:
        "200":
          description: The user after the change.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/User"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}/credentials:
    parameters:
      - $ref: "#/components/parameters/UserId"
    patch:
      operationId: updateCredentials
      tags: [writes]
      summary: Change what a user logs in with
      description: Needs `users:credentials`. The password reaches no log, cache or reply.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/CredentialsPatch"}
          application/merge-patch+json:
            schema: {$ref: "#/components/schemas/CredentialsPatch"}
      responses:
        "200":
          description: The login data after the change.
          content:
            application/json:
              schema:
                type: object
                properties:
                  preferred_username: {type: string}
                  email: {type: string}
                  email_verified: {type: boolean}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}/tokens:
    parameters:
      - $ref: "#/components/parameters/UserId"
    post:
      operationId: issueToken
      tags: [writes]
      summary: Issue or bind a vendor token
      description: Needs `users:credentials`. `{}` has the vendor issue one; `token` binds your own.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              dependentRequired: {expires_at: [token]}
              properties:
                token: {type: string}
                expires_at: {type: string, format: date-time, description: Only with `token`.}
      responses:
        "201":
          description: The token, with its expiry if that is known.
          content:
            application/json:
              schema:
                type: object
                required: [token]
                properties:
                  token: {type: string}
                  expires_at: {$ref: "#/components/schemas/Time"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: revokeTokens
      tags: [writes]
      summary: Revoke one vendor token, or all
      description: Needs `users:credentials`. Takes X-User-Token or `all=true`, and no body.
      parameters:
        - {name: X-User-Token, in: header, schema: {type: string}}
        - {name: all, in: query, schema: {type: boolean}}
      responses:
        "204": {description: Revoked.}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}/cache:
    parameters:
      - $ref: "#/components/parameters/UserId"
    delete:
      operationId: forgetUser
      tags: [writes]
      summary: Forget the cached profile on every replica
      description: Needs `users:write`.
      responses:
        "204": {description: Forgotten.}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}/sessions:
    parameters:
      - $ref: "#/components/parameters/UserId"
    get:
      operationId: listSessions
      tags: [sessions]
      summary: List a user's live sessions, the oldest first
      description: Needs `sessions:manage`.
      responses:
        "200":
          description: The sessions.
          content:
            application/json:
              schema:
                type: object
                required: [sessions]
                properties:
                  sessions: {type: array, items: {$ref: "#/components/schemas/ListedSession"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: endSessions
      tags: [sessions]
      summary: End all of a user's sessions, and revoke their grants
      description: Needs `sessions:manage`.
      responses:
        "204": {description: Ended on every replica.}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /users/{id}/sessions/{session}:
    parameters:
      - $ref: "#/components/parameters/UserId"
      - {name: session, in: path, required: true, description: Its `id`., schema: {type: string}}
    delete:
      operationId: endSession
      tags: [sessions]
      summary: End one of a user's sessions, and revoke its grant
      description: Needs `sessions:manage`. 404 if the user has no such live session.
      responses:
        "204": {description: Ended on every replica.}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /sessions:
    post:
      operationId: logIn
      tags: [sessions]
      summary: Trade a vendor's one-time code for a session
      description: Needs `sessions`. The token is the gateway's own; the vendor's stays inside.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [provider, code]
              additionalProperties: false
              properties:
                provider: {type: string}
                code: {type: string}
                redirect_uri: {type: string, description: For OpenID Connect and OAuth 2.}
                code_verifier: {type: string, description: For PKCE.}
                nonce: {type: string, description: The one that the ID token has to hold.}
      responses:
        "201":
          description: The session.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Session"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /sessions/current:
    delete:
      operationId: logOut
      tags: [sessions]
      summary: End a session
      description: Needs `sessions`. The session's grant is revoked at the vendor, where it can be.
      parameters:
        - $ref: "#/components/parameters/UserToken"
      responses:
        "204": {description: Ended on every replica.}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /auth:
    parameters:
      - $ref: "#/components/parameters/UserToken"
    get:
      operationId: forwardAuth
      tags: [sessions]
      summary: Forward-auth for a reverse proxy
      description: Needs `users:read`. Every method is answered as GET is, and the query is ignored.
      responses:
        "200": {$ref: "#/components/responses/Identity"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /auth/{path}:
    parameters:
      - {name: path, in: path, required: true, description: Ignored., schema: {type: string}}
      - $ref: "#/components/parameters/UserToken"
    get:
      operationId: forwardAuthBelow
      tags: [sessions]
      summary: Forward-auth for a reverse proxy
      description: Needs `users:read`. Every method is answered as GET is, and the query is ignored.
      responses:
        "200": {$ref: "#/components/responses/Identity"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /providers:
    get:
      operationId: listProviders
      tags: [providers]
      summary: List the caller's providers
      description: Any caller key will do. What the caller's `fields` hide is left out.
      responses:
        "200":
          description: The providers.
          content:
            application/json:
              schema:
                type: object
                required: [providers]
                properties:
                  providers: {type: array, items: {$ref: "#/components/schemas/Provider"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /providers/{name}/backchannel-logout:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
    post:
      operationId: backchannelLogout
      tags: [sessions]
      summary: Take an OpenID provider's notice of a logout
      description: OpenID Connect Back-Channel Logout 1.0. It needs no key, as the token is signed.
      security: []
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [logout_token]
              properties:
                logout_token: {type: string}
      responses:
        "200": {description: "The sessions that the token names have ended, if there were any."}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /providers/{name}/proxy/{path}:
    description: >-
      Needs `proxy`, and a caller without `fields`. The gateway adds the credentials, and passes on
      the vendor's status, Content-Type and body with secrets scrubbed.
    parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
      - name: path
        in: path
        required: true
        description: Any number of segments after the provider's base_url, under its proxy_paths.
        schema: {type: string}
    get:
      operationId: proxyGet
      tags: [providers]
      summary: Send a GET to the vendor
      responses:
        2XX: {$ref: "#/components/responses/Proxied"}
        4XX: {$ref: "#/components/responses/Proxied"}
        default: {$ref: "#/components/responses/Proxied"}
    post:
      operationId: proxyPost
      tags: [providers]
      summary: Send a POST to the vendor
      requestBody: {content: {"*/*": {}}}
      responses:
        2XX: {$ref: "#/components/responses/Proxied"}
        4XX: {$ref: "#/components/responses/Proxied"}
        default: {$ref: "#/components/responses/Proxied"}
    put:
      operationId: proxyPut
      tags: [providers]
      summary: Send a PUT to the vendor
      requestBody: {content: {"*/*": {}}}
      responses:
        2XX: {$ref: "#/components/responses/Proxied"}
        4XX: {$ref: "#/components/responses/Proxied"}
        default: {$ref: "#/components/responses/Proxied"}
    patch:
      operationId: proxyPatch
      tags: [providers]
      summary: Send a PATCH to the vendor
      requestBody: {content: {"*/*": {}}}
      responses:
        2XX: {$ref: "#/components/responses/Proxied"}
        4XX: {$ref: "#/components/responses/Proxied"}
        default: {$ref: "#/components/responses/Proxied"}
    delete:
      operationId: proxyDelete
      tags: [providers]
      summary: Send a DELETE to the vendor
      responses:
        2XX: {$ref: "#/components/responses/Proxied"}
        4XX: {$ref: "#/components/responses/Proxied"}
        default: {$ref: "#/components/responses/Proxied"}

  /metrics:
    get:
      operationId: metrics
      tags: [operations]
      summary: Prometheus metrics
      description: Needs `admin`.
      responses:
        "200":
          description: This replica's metrics.
          content:
            text/plain:
              schema: {type: string}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /healthz:
    get:
      operationId: health
      tags: [operations]
      summary: Whether the process answers
      security: []
      responses:
        "200":
          description: It does.
          content:
            application/json:
              schema:
                type: object
                required: [status]
                properties:
                  status: {type: string, enum: [ok]}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /readyz:
    get:
      operationId: readiness
      tags: [operations]
      summary: Whether this replica should get traffic
      description: >-
        503 until the replica has reached its Redis once, and while it shuts down. If it loses Redis
        later, or a part of the Cluster is down, it is degraded but stays ready.
      security: []
      responses:
        "200":
          description: It should.
          content:
            application/json:
              schema:
                type: object
                required: [status, redis]
                properties:
                  status: {type: string, enum: [ok, degraded]}
                  redis: {type: string, enum: [up, down, none]}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /openapi.json:
    get:
      operationId: openapi
      tags: [operations]
      summary: This document
      security: []
      responses:
        "200":
          description: The document.
          content:
            application/json:
              schema: {type: object, additionalProperties: true}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

  /console:
    get:
      operationId: console
      tags: [operations]
      summary: A page for operators
      description: It holds no data. Given a caller key, it calls the routes above.
      security: []
      responses:
        "200":
          description: The page.
          headers:
            Content-Security-Policy: {required: true, schema: {type: string}}
          content:
            text/html:
              schema: {type: string}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    callerKey: {type: http, scheme: bearer, description: A key from the configuration's `callers`.}

  parameters:
    UserId:
      name: id
      in: path
      required: true
      description: "`<provider>:<subject>`, percent-encoded."
      schema: {type: string}
    UserToken: {name: X-User-Token, in: header, required: true, schema: {type: string}}
    CacheControl:
      name: Cache-Control
      in: header
      description: "`no-cache` asks the vendor."
      schema: {type: string}
    IfNoneMatch: {name: If-None-Match, in: header, schema: {type: string}}

  headers:
    RequestId:
      description: The request's own X-Request-Id if it was well-formed, else a new one.
      required: true
      schema: {type: string}
    ETag: {required: true, schema: {type: string}}
    Identity:
      description: Percent-encoded UTF-8; empty when unknown or hidden.
      required: true
      schema: {type: string}

  responses:
    CachedUser:
      description: The user.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
        Age: {required: true, description: Seconds since the vendor was asked., schema: {type: string}}
        Cache-Status: {required: true, description: RFC 9211., schema: {type: string}}
        X-Request-Id: {$ref: "#/components/headers/RequestId"}
      content:
        application/json:
          schema: {$ref: "#/components/schemas/User"}
    NotModified:
      description: The user is as the caller last saw it.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
    Identity:
      description: The session is good.
      headers:
        X-User-Id: {$ref: "#/components/headers/Identity"}
        X-User-Provider: {$ref: "#/components/headers/Identity"}
        X-User-Nickname: {$ref: "#/components/headers/Identity"}
        X-User-Email: {$ref: "#/components/headers/Identity"}
        X-User-Groups: {$ref: "#/components/headers/Identity"}
    Proxied:
      description: The vendor's reply, or a problem document if the gateway refused or got none.
      content:
        "*/*": {}
    Problem:
      description: What went wrong.
      headers:
        X-Request-Id: {$ref: "#/components/headers/RequestId"}
        Retry-After: {description: "Seconds; always sent with 429.", schema: {type: string}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}

  schemas:
    Time:
      type: string
      format: date-time
      pattern: '^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{3})?Z$'
    Text: {type: string, minLength: 1}

    User:
      type: object
      description: What the vendor does not know, or the caller may not see, is left out.
      required: [id, provider, subject]
      properties:
        id: {$ref: "#/components/schemas/Text"}
        provider: {$ref: "#/components/schemas/Text"}
        subject: {$ref: "#/components/schemas/Text"}
        nickname: {$ref: "#/components/schemas/Text"}
        name: {$ref: "#/components/schemas/Text"}
        given_name: {$ref: "#/components/schemas/Text"}
        middle_name: {$ref: "#/components/schemas/Text"}
        family_name: {$ref: "#/components/schemas/Text"}
        preferred_username: {$ref: "#/components/schemas/Text"}
        picture: {$ref: "#/components/schemas/Text"}
        email: {$ref: "#/components/schemas/Text"}
        email_verified: {type: boolean}
        phone_number: {$ref: "#/components/schemas/Text"}
        phone_number_verified: {type: boolean}
        gender: {type: string, enum: [male, female]}
        birthdate: {type: string, pattern: '^\d{4}(-\d\d-\d\d)?$'}
        birth_decade: {type: string, pattern: '^\d{3}0s$'}
        address:
          type: object
          properties:
            country: {$ref: "#/components/schemas/Text"}
            region: {$ref: "#/components/schemas/Text"}
            locality: {$ref: "#/components/schemas/Text"}
            street_address: {$ref: "#/components/schemas/Text"}
            postal_code: {$ref: "#/components/schemas/Text"}
        locale: {$ref: "#/components/schemas/Text"}
        nationality: {$ref: "#/components/schemas/Text"}
        status: {type: string, enum: [active, frozen, inactive]}
        groups: {type: array, items: {type: string}}
        external_ids: {type: object, additionalProperties: {type: string}}
        created_at: {$ref: "#/components/schemas/Time"}
        updated_at: {$ref: "#/components/schemas/Time"}
        last_login_at: {$ref: "#/components/schemas/Time"}
        attributes:
          type: object
          description: The vendor's remaining and custom fields; never a token, password or secret.
          additionalProperties: true

    UserPatch:
      type: object
      description: A provider takes only its `writable` fields.
      minProperties: 1
      properties:
        nickname: {type: [string, "null"]}
        name: {type: [string, "null"]}
        given_name: {type: [string, "null"]}
        middle_name: {type: [string, "null"]}
        family_name: {type: [string, "null"]}
        preferred_username: {type: [string, "null"]}
        picture: {type: [string, "null"]}
        email: {type: [string, "null"]}
        phone_number: {type: [string, "null"]}
        locale: {type: [string, "null"]}
        status: {type: [string, "null"]}
        address: {type: [object, "null"], additionalProperties: {type: [string, "null"]}}
        attributes: {type: object, additionalProperties: true}

    CredentialsPatch:
      type: object
      minProperties: 1
      additionalProperties: false
      properties:
        preferred_username: {type: [string, "null"]}
        email: {type: [string, "null"]}
        password: {type: string, format: password}

    NewUser:
      allOf:
        - $ref: "#/components/schemas/UserPatch"
        - type: object
          required: [provider]
          properties:
            provider: {type: string}
            subject: {type: string, description: Needed unless the vendor chooses ids.}

    Page:
      type: object
      required: [users, next_cursor]
      properties:
        users: {type: array, items: {$ref: "#/components/schemas/User"}}
        total: {type: integer, minimum: 0, description: Present if every provider has given one.}
        next_cursor: {type: [string, "null"], pattern: "^[A-Za-z0-9_-]+$"}
        skipped:
          type: array
          description: Providers that cannot answer this query.
          items: {$ref: "#/components/schemas/ProviderProblem"}
        partial: {type: boolean, description: Present and true if there are `errors`.}
        errors:
          type: array
          description: >
            Providers that failed, which the next page tries again; and, marked with `omitted`,
            what the listing has gone past.
          items: {$ref: "#/components/schemas/ProviderProblem"}

    ProviderProblem:
      type: object
      required: [provider, code, detail]
      properties:
        provider: {type: string}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string}
        omitted:
          type: string
          enum: [record, remainder]
          description: >
            Only in `errors`. `record` is one record that cannot be read as a user. `remainder`
            means that the provider's list ended with fewer users than its own total.
        id: {type: string, description: "The id of the omitted record, if it has a usable one."}

    Batch:
      type: object
      required: [users, errors]
      properties:
        users: {type: array, items: {$ref: "#/components/schemas/User"}}
        errors:
          type: array
          items:
            type: object
            required: [id, code]
            properties:
              id: {type: string}
              code: {$ref: "#/components/schemas/Code"}
        stale:
          type: array
          description: The ids of users that are served stale because their vendor is failing.
          items: {type: string}

    Session:
      type: object
      required: [token, expires_at, user]
      properties:
        token: {type: string}
        expires_at: {$ref: "#/components/schemas/Time"}
        user: {$ref: "#/components/schemas/User"}

    ListedSession:
      type: object
      required: [id, created_at, expires_at]
      properties:
        id: {type: string, description: Names the session. It is no token.}
        created_at: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
        caller: {type: string, description: The one that made the login; absent if 0.1.0 stored it.}
    Provider:
      type: object
      required: [name, type, operations, filters, operators, sorts, writable, health]
      properties:
        name: {type: string}
        type: {type: string}
        operations:
          type: array
          items:
            type: string
            enum: [read, me, list, sessions, create, update, credentials, tokens, proxy]
        filters: {type: array, items: {type: string}}
        operators: {type: array, description: For filters on attributes., items: {type: string}}
        sorts: {type: array, items: {type: string}}
        writable: {type: array, items: {type: string}}
        health:
          type: object
          description: As this replica saw it on its last call to the vendor.
          required: [status, breaker]
          properties:
            status: {type: string, enum: [unknown, ok, failing, throttled]}
            breaker: {type: string, enum: [open, closed]}
            last_error: {$ref: "#/components/schemas/Code"}

    Code:
      type: string
      enum:
        - invalid_request
        - invalid_grant
        - unauthenticated
        - invalid_user_token
        - forbidden
        - consent_required
        - user_inactive
        - user_not_found
        - unknown_provider
        - not_found
        - method_not_allowed
        - request_timeout
        - conflict
        - too_large
        - uri_too_long
        - unsupported_media_type
        - unsupported
        - rate_limited
        - headers_too_large
        - provider_error
        - provider_misconfigured
        - provider_unavailable
        - store_unavailable
        - overloaded
        - provider_timeout

    Problem:
      type: object
      required: [type, title, status, code, detail, request_id]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string, minLength: 1, description: "In English: the cause and the fix."}
        request_id: {type: string}
        provider: {type: string}
        provider_message: {type: string, description: "The vendor's own words, scrubbed."}
        outcome:
          type: string
          enum: [unknown]
          description: Present if the vendor may have carried the request out.

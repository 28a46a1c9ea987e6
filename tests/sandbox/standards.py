"""Small servers for what real OpenID Connect and SCIM software will not do when asked.

The real software is in peers/. These are used like the other vendors: sandbox.another(Issuer).
"""

import base64
import json
from secrets import token_hex
from urllib.parse import parse_qsl, unquote_plus

from . import clock
from .vendor import ABSENT, Refusal, Ticket, Vendor, locked, subject_of
from .wire import Reply

CORE = "urn:ietf:params:scim:schemas:core:2.0:User"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"


def form_of(call):
    return dict(parse_qsl(call.body.decode()))


def _encoded(value):
    text = value if isinstance(value, str) else json.dumps(value)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def jwt(claims, alg="RS256", signature="made-up"):
    """`claims` is an object or its text."""
    return f"{_encoded({'alg': alg})}.{_encoded(claims)}.{_encoded(signature)}"


class Issuer(Vendor):
    """An OpenID provider that rotates refresh tokens. A user is their userinfo reply.

    `document` and `claims` are merged into the discovery document and each ID token.
    """

    ID_FIELD = "sub"
    READ = "userinfo"
    ASSUMPTIONS = {"calls_per_minute": None, "token_lifetime": 3600}
    ROUTES = (
        ("GET", r"/\.well-known/openid-configuration", "discover"),
        ("POST", "/token", "token"),
        ("GET", "/userinfo", "userinfo"),
        ("POST", "/revoke", "revoke"),
    )

    def set_up(self):
        self.client_id, self.client_secret = "app:" + token_hex(4), "+/ %" + token_hex(16)
        self.document, self.claims, self.seal = {}, {}, jwt

    def provider_settings(self):
        return {"type": "oidc", "base_url": None, "issuer": self.origin,
                "client_id": self.client_id, "client_secret": self.client_secret}

    def plain_settings(self, **changes):
        """As plain OAuth 2."""
        return self.settings(issuer=None, token_endpoint=self.origin + "/token",
                             userinfo_endpoint=self.origin + "/userinfo", **changes)

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {"sub": someone.digest[:20]}

    def error(self, status, message):
        return Refusal(status, {"error": "invalid_request", "error_description": message})

    def one_time_value(self, call):
        return form_of(call).get("code") or form_of(call).get("refresh_token")

    @locked
    def issue_code(self, user):
        code = token_hex(12)
        self.codes[code] = Ticket(subject_of(user), clock.now() + 600)
        return code

    @locked
    def issue_token(self, user):
        token = token_hex(16)
        self.tokens[token] = Ticket(subject_of(user), clock.now() + self.assumed.token_lifetime)
        return token

    def _on_discover(self, call):
        return _without_absent({
            "issuer": self.origin, "token_endpoint": self.origin + "/token",
            "userinfo_endpoint": self.origin + "/userinfo",
            "revocation_endpoint": self.origin + "/revoke", **self.document})

    def _authenticate(self, call):
        form = form_of(call)
        given = [form.get("client_id"), form.get("client_secret")]
        if basic := call.headers.get("authorization", "").removeprefix("Basic "):
            if "client_secret" in form:
                raise self.error(400, "more than one way of authenticating")
            given = [unquote_plus(half) for half in base64.b64decode(basic).decode().split(":", 1)]
        if given != [self.client_id, self.client_secret]:
            raise Refusal(401, {"error": "invalid_client"})
        return form

    def _on_token(self, call):
        form = self._authenticate(call)
        ticket = {"authorization_code": self.codes.get(form.get("code")),
                  "refresh_token": self.refresh_tokens.get(form.get("refresh_token")),
                  }[form["grant_type"]]
        if not ticket or not ticket.good:
            raise Refusal(400, {"error": "invalid_grant"})
        ticket.used = True
        refresh, now = token_hex(16), int(clock.now())
        self.refresh_tokens[refresh] = Ticket(ticket.subject, now + 86400)
        claims = {"iss": self.origin, "sub": ticket.subject, "aud": self.client_id, "iat": now,
                  "exp": now + 600, **self.claims}
        return _without_absent({
            "access_token": self.issue_token(ticket.subject), "token_type": "Bearer",
            "expires_in": self.assumed.token_lifetime, "refresh_token": refresh,
            "id_token": self.seal(_without_absent(claims))})

    def _on_userinfo(self, call):
        ticket = self.tokens.get(call.headers.get("authorization", "").removeprefix("Bearer "))
        if not ticket or not ticket.good:
            raise Refusal(401, b"", {"WWW-Authenticate": 'Bearer error="invalid_token"'})
        return self.users[ticket.subject]

    def _on_revoke(self, call):
        """Only the token that is named, which is all that RFC 7009 demands."""
        token = self._authenticate(call)["token"]
        self.tokens.pop(token, None)
        self.refresh_tokens.pop(token, None)
        return Reply(200)


class Directory(Vendor):
    """A SCIM server that serves its users as they were given, and only records filters and writes.
    """

    ASSUMPTIONS = {"calls_per_minute": None}
    ROUTES = (
        ("GET", "/v2/Users/([^/]+)", "read"),
        ("GET", "/v2/Users", "list"),
        ("POST", "/v2/Users", "create"),
        ("PATCH", "/v2/Users/([^/]+)", "patch"),
        ("GET", "/v2/ServiceProviderConfig", "describe"),
    )

    def set_up(self):
        self.access_token, self.features = token_hex(16), {}

    def provider_settings(self):
        return {"type": "scim", "base_url": self.origin + "/v2", "access_token": self.access_token}

    def app_secrets(self):
        return [self.access_token]

    def describe(self, someone):
        return {"schemas": [CORE], "id": someone.digest[:32], "userName": f"user{someone.number}"}

    def error(self, status, message):
        return Refusal(status, {"schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
                                "status": str(status), "detail": message})

    def _authenticate(self, call):
        if call.headers.get("authorization") != f"Bearer {self.access_token}":
            raise self.error(401, "Not authenticated")

    def _on_read(self, call, subject):
        self._authenticate(call)
        if subject not in self.users:
            raise self.error(404, "No such user")
        return self.users[subject]

    def _on_list(self, call):
        self._authenticate(call)
        rows = list(self.users.values())[int(call.query.get("startIndex", 1)) - 1:]
        rows = rows[:int(call.query["count"])]
        return {"totalResults": len(self.users), **({"Resources": rows} if rows else {})}

    def _on_create(self, call):
        self._authenticate(call)
        return Reply(201, self.add_user(**call.json))

    def _on_patch(self, call, subject):
        self._on_read(call, subject)
        return Reply(204)

    def _on_describe(self, call):
        return self.features


def _without_absent(members):
    return {name: value for name, value in members.items() if value is not ABSENT}

"""Small servers for what real OpenID Connect and SCIM software will not do when asked.

The real software is in peers/. These are used like the other vendors: sandbox.another(Issuer).
"""

import base64
import copy
import json
import re
from secrets import token_hex
from urllib.parse import parse_qsl, unquote_plus

from . import clock
from .vendor import ABSENT, Credential, OneOf, Refusal, Vendor, locked, subject_of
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
        self.codes[code] = Credential(subject_of(user), clock.now() + 600)
        return code

    @locked
    def issue_token(self, user):
        token = token_hex(16)
        self.tokens[token] = Credential(subject_of(user), clock.now() + self.assumed.token_lifetime)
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
        credential = {"authorization_code": self.codes.get(form.get("code")),
                      "refresh_token": self.refresh_tokens.get(form.get("refresh_token")),
                      }[form["grant_type"]]
        if not credential or not credential.good:
            raise Refusal(400, {"error": "invalid_grant"})
        credential.used = True
        refresh, now = token_hex(16), int(clock.now())
        self.refresh_tokens[refresh] = Credential(credential.subject, now + 86400)
        claims = {"iss": self.origin, "sub": credential.subject, "aud": self.client_id, "iat": now,
                  "exp": now + 600, **self.claims}
        return _without_absent({
            "access_token": self.issue_token(credential.subject), "token_type": "Bearer",
            "expires_in": self.assumed.token_lifetime, "refresh_token": refresh,
            "id_token": self.seal(_without_absent(claims))})

    def _on_userinfo(self, call):
        credential = self.tokens.get(call.headers.get("authorization", "").removeprefix("Bearer "))
        if not credential or not credential.good:
            raise Refusal(401, b"", {"WWW-Authenticate": 'Bearer error="invalid_token"'})
        return self.users[credential.subject]

    def _on_revoke(self, call):
        """Only the token that is named, which is all that RFC 7009 demands."""
        token = self._authenticate(call)["token"]
        self.tokens.pop(token, None)
        self.refresh_tokens.pop(token, None)
        return Reply(200)


class Directory(Vendor):
    """A SCIM server that serves its users as they were given. By default it keeps to RFC 7644.

    Of a filter it applies only `id eq`; the rest is just recorded.
    """

    ASSUMPTIONS = {
        "calls_per_minute": None,
        # RFC 9865. With "cursor" a client has to ask for it, and `startIndex` is ignored. With
        # "cursor_default" every page has `nextCursor`, and "cursor_strict" refuses `startIndex`.
        # "none" knows neither way.
        "paging": OneOf("index", "cursor", "cursor_default", "cursor_strict", "none"),
        "cursor_length": 16,
        # Whether a cursor leads to an empty page before each page of users.
        "empty_pages": OneOf(False, True),
        # The most users in a page, and whether a page has that many whatever `count` says.
        "max_results": 1000,
        "count_ignored": OneOf(False, True),
        # `totalResults`: the page's own size, half of the truth, ten too many, or left out.
        "total": OneOf("right", "page", "low", "high", "missing"),
        # A `startIndex` past the end may start again from the top.
        "past_the_end": OneOf("empty", "top"),
        # `startIndex` may be rounded down to a multiple of the page's size, or of `count` though
        # the page is smaller, or of `max_results`. The reply then says so.
        "rounding": OneOf("none", "page", "count", "max_results"),
        # The reply's `startIndex` may be wrong for its users: always 1, or counted from 0.
        "stated_start": OneOf("right", "one", "from_zero"),
        # A filter on `id` is applied, finds nobody, is ignored, or is refused with this status.
        "id_filter": OneOf("applied", "no_match", "ignored", 400, 403, 500, 501),
        # Attributes that a write drops in silence, and those that a PATCH gets 400 for.
        "ignored": (),
        "unpatchable": (),
        # What a new user gets for the attributes that were ignored or not given.
        "defaults": {},
        # Whether `userName` and e-mail addresses are stored in lower case.
        "lower_case": OneOf(False, True),
        # A PATCH is answered with nothing, the user, the user as they were, or only their id.
        "patch_reply": OneOf("none", "user", "old_user", "id"),
        # What the token endpoint wants in its form.
        "token_form": {"grant_type": "client_credentials"},
    }
    ROUTES = (
        ("GET", "/v2/Users/([^/]+)", "read"),
        ("GET", "/v2/Users", "list"),
        ("POST", "/v2/Users", "create"),
        ("PATCH", "/v2/Users/([^/]+)", "patch"),
        ("GET", "/v2/ServiceProviderConfig", "describe"),
        ("POST", "/token", "token"),
    )

    def set_up(self):
        self.access_token, self.features = token_hex(16), {}
        self.cursors = {}  # Clear this to expire them.

    def provider_settings(self):
        return {"type": "scim", "base_url": self.origin + "/v2", "access_token": self.access_token}

    def app_secrets(self):
        return [self.access_token]

    def describe(self, someone):
        return {"schemas": [CORE], "id": someone.digest[:32], "userName": f"user{someone.number}"}

    def error(self, status, message, **more):
        return Refusal(status, {"schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
                                "status": str(status), "detail": message, **more})

    def _authenticate(self, call):
        if call.headers.get("authorization") != f"Bearer {self.access_token}":
            raise self.error(401, "Not authenticated")

    def _on_read(self, call, subject):
        self._authenticate(call)
        if subject not in self.users:
            raise self.error(404, "No such user")
        return self.users[subject]

    def _matching(self, text):
        users, how = list(self.users.values()), self.assumed.id_filter
        if not text.startswith("id eq ") or how == "ignored":
            return users
        if isinstance(how, int):
            raise self.error(how, "Unsupported filter", scimType="invalidFilter")
        ids = [json.loads(value) for value in re.findall(r'id eq (".*?")', text)]
        return [user for user in users if user.subject in ids and how == "applied"]

    def _page(self, found, rows, **more):
        total = {"right": len(found), "page": len(rows), "low": len(found) // 2,
                 "high": len(found) + 10, "missing": ABSENT}[self.assumed.total]
        return _without_absent({"totalResults": total, "itemsPerPage": len(rows),
                                "Resources": rows or ABSENT, **more})

    def _page_by_cursor(self, call, found, size):
        """A cursor stands for the last user of its page, and for the query that it was given to."""
        query = {name: value for name, value in call.query.items() if name != "cursor"}
        after, first_query, empty = 0, query, False
        if cursor := call.query.get("cursor"):
            if cursor not in self.cursors:
                raise self.error(400, "The cursor has expired", scimType="expiredCursor")
            after, first_query, empty = self.cursors[cursor]
        if query != first_query:
            raise self.error(400, "The query has changed", scimType="invalidCount")

        rest = [user for user in found if user.number > after]
        rows, more = [] if empty else rest[:size], {}
        if len(rows) < len(rest):
            more["nextCursor"] = token_hex(self.assumed.cursor_length // 2)
            self.cursors[more["nextCursor"]] = (
                rows[-1].number if rows else after, query, self.assumed.empty_pages and not empty)
        if self.assumed.paging == "cursor":
            more["totalResults"] = ABSENT
        return self._page(found, rows, **more)

    def _on_list(self, call):
        self._authenticate(call)
        found, paging = self._matching(call.query.get("filter", "")), self.assumed.paging
        size = self.assumed.max_results
        if not self.assumed.count_ignored:
            size = min(size, int(call.query["count"]))

        if paging == "cursor_strict" and "startIndex" in call.query:
            raise self.error(400, "Use a cursor", scimType="invalidValue")
        if paging.startswith("cursor_") or (paging == "cursor" and "cursor" in call.query):
            return self._page_by_cursor(call, found, size)

        start = int(call.query.get("startIndex", 1)) - 1
        if paging != "index" or (start >= len(found) and self.assumed.past_the_end == "top"):
            start = 0
        start -= start % {"none": 1, "page": size, "count": int(call.query.get("count", size)),
                          "max_results": self.assumed.max_results}[self.assumed.rounding]
        stated = {"right": start + 1, "one": 1, "from_zero": start}[self.assumed.stated_start]
        if self.assumed.rounding == "max_results":
            size = self.assumed.max_results
        return self._page(found, found[start:start + size], startIndex=stated)

    def _normalized(self, resource):
        if self.assumed.lower_case:
            resource["userName"] = resource["userName"].lower()
            for email in resource.get("emails", ()):
                email["value"] = email["value"].lower()
        return resource

    def _on_create(self, call):
        self._authenticate(call)
        kept = {name: copy.deepcopy(value) for name, value in call.json.items()
                if name not in self.assumed.ignored}
        return Reply(201, self._normalized(self.add_user(**self.assumed.defaults | kept)))

    def _on_patch(self, call, subject):
        user = self._on_read(call, subject)
        old, new = copy.deepcopy(dict(user)), copy.deepcopy(dict(user))
        for operation in call.json["Operations"]:
            extension, _, path = operation["path"].rpartition(":")
            *parents, name = steps = [extension] * bool(extension) + path.split(".")
            if steps[0] in self.assumed.unpatchable:
                raise self.error(400, f"Cannot patch {path}")
            if steps[0] in self.assumed.ignored:
                continue
            target = new
            for parent in parents:
                target = target.setdefault(parent, {})
            if operation["op"] == "remove":
                del target[name]
            else:
                target[name] = copy.deepcopy(operation["value"])
        user.clear()
        user.update(self._normalized(new))
        return {"none": Reply(204), "user": user, "old_user": old,
                "id": {"schemas": [CORE], "id": subject, "meta": {}}}[self.assumed.patch_reply]

    def _on_token(self, call):
        if form_of(call) != self.assumed.token_form:
            raise Refusal(400, {"error": "unsupported_grant_type",
                                "error_description": f"Not for {call.body.decode()}"})
        return {"access_token": self.access_token, "token_type": "Bearer", "expires_in": 3600}

    def _on_describe(self, call):
        return self.features


def _without_absent(members):
    return {name: value for name, value in members.items() if value is not ABSENT}

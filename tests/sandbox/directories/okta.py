"""Okta's Users API, with an API token or as an OAuth service app."""

import operator
from secrets import token_hex, token_urlsafe
from urllib.parse import quote, urlencode

from .. import clock, keys
from ..vendor import OneOf, Refusal
from ..wire import Reply
from .boolean_query import DOUBLE_QUOTED, BadQuery, Parser, unescape
from .directory import Directory, bearer, form_of, present, rfc3339, verified_jwt, whole_seconds

JWT_BEARER = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
READ, MANAGE = "okta.users.read", "okta.users.manage"
CODES = {400: "E0000001", 401: "E0000011", 403: "E0000006", 404: "E0000007", 405: "E0000022",
         415: "E0000012", 429: "E0000047"}
PROFILE = ("login", "email", "secondEmail", "firstName", "middleName", "lastName", "nickName",
           "displayName", "mobilePhone", "locale", "streetAddress", "city", "state", "zipCode",
           "countryCode")
REQUIRED = ("login", "email", "firstName", "lastName")
STATUSES = {"ACTIVE": "active", "RECOVERY": "active", "PASSWORD_EXPIRED": "active",
            "LOCKED_OUT": "frozen", "SUSPENDED": "frozen", "STAGED": "inactive",
            "PROVISIONED": "inactive", "DEPROVISIONED": "inactive"}


class Search(Parser):
    """The `search` parameter, which ignores letter case."""

    TOKEN = rf"{DOUBLE_QUOTED}|[()]|[\w.]+"
    OR, AND = "(?i)or", "(?i)and"
    PROPERTIES = ("id", "status", *(f"profile.{name}" for name in PROFILE))
    OPERATORS = {"eq": operator.eq, "sw": str.startswith, "pr": lambda text, _: bool(text)}
    fold = staticmethod(str.lower)

    def comparison(self):
        name, word = self.take(r"[\w.]+"), self.take(r"\w+").lower()
        if name not in self.PROPERTIES or word not in self.OPERATORS:
            raise BadQuery(f"{name} {word} is not supported")
        value = "" if word == "pr" else self.fold(unescape(self.take(DOUBLE_QUOTED)))
        parent, _, member = name.rpartition(".")
        return lambda user: self.OPERATORS[word](
            self.fold((user[parent] if parent else user).get(member) or ""), value)


class Filter(Search):
    """The `filter` parameter, which heeds letter case and knows few properties."""

    PROPERTIES = ("id", "status", *(f"profile.{name}" for name in REQUIRED))
    OPERATORS = {"eq": operator.eq}
    fold = staticmethod(str)


class Okta(Directory):
    """A `search` does not show a change made through the API until reindex()."""

    TYPE = "okta"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        "credential": OneOf("api_token", "private_key"),
        "granted_scopes": (READ, MANAGE),
    }
    ROUTES = (
        ("POST", "/oauth2/v1/token", "token"),
        ("GET", "/api/v1/users/([^/]+)", "read"),
        ("POST", "/api/v1/users/([^/]+)", "update"),
        ("POST", "/api/v1/users/([^/]+)/lifecycle/(suspend|unsuspend)", "lifecycle"),
        ("GET", "/api/v1/users", "list"),
    )

    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"given_name": "Egret", "middle_name": "Grey", "family_name": "O'Stork",
               "nickname": "Egret", "name": "Egret O'Stork", "email": "egret@example.com",
               "phone_number": "+14155550100"}
    CLEARABLE = ("middle_name", "nickname", "name", "phone_number")
    DISABLED = "frozen"
    LARGEST_PAGE = 200
    IDS_PER_CALL = 20
    THROTTLED_FOR = 50
    ISSUER = ""

    def set_up(self):
        self.api_token, self.client_id = f"00{token_urlsafe(30)}", f"0oa{token_hex(8)}"
        self._assertions, self._indexed = set(), {}

    def provider_settings(self):
        if self.assumed.credential == "api_token":
            return {"type": self.TYPE, "api_token": self.api_token}
        return {"type": self.TYPE, "client_id": self.client_id,
                "private_key": keys.private_text(keys.rsa_key("okta"))}

    def wrong_settings(self):
        if self.assumed.credential == "api_token":
            return self.settings(api_token=f"00{token_urlsafe(30)}")
        return self.settings(private_key=keys.private_text(keys.rsa_key("stranger")))

    def app_secrets(self):
        return [self.api_token, "PRIVATE KEY"]

    def describe(self, someone):
        created = rfc3339(someone.created, "milliseconds")
        return {
            "id": f"00u{someone.digest[:17]}", "status": "ACTIVE", "created": created,
            "activated": created, "statusChanged": None, "lastUpdated": created,
            "lastLogin": rfc3339(someone.active, "milliseconds") if someone.female else None,
            "profile": {
                "login": someone.email.replace("@", "@staff."), "email": someone.email,
                "firstName": someone.given_name, "lastName": someone.family_name,
                "nickName": someone.nickname, "mobilePhone": None, "locale": "en_US",
                "secondEmail": f"{someone.digest[20:36]}@example.org", "city": someone.city,
                "state": someone.province, "countryCode": "CN"},
            "credentials": {"password": {}, "provider": {"type": "OKTA", "name": "OKTA"},
                            "recovery_question": {"question": f"Who is {someone.digest[36:]}?"}}}

    def set_contacts(self, user, email, phone_number):
        user["profile"].update(email=email, mobilePhone=phone_number)

    def disable(self, user):
        self.update_user(user, status="SUSPENDED")

    def reindex(self):
        self._indexed = {}

    def private_values(self, user):
        return [user["profile"]["secondEmail"],
                user["credentials"]["recovery_question"]["question"]]

    def other_names(self, user):
        login = user["profile"]["login"]
        return [login, login.partition("@")[0], "me"]

    def normalized(self, user):
        profile = user["profile"].get
        return present({
            "preferred_username": profile("login"), "name": profile("displayName"),
            "given_name": profile("firstName"), "middle_name": profile("middleName"),
            "family_name": profile("lastName"), "nickname": profile("nickName"),
            "email": profile("email"), "phone_number": profile("mobilePhone"),
            "locale": (profile("locale") or "").replace("_", "-"),
            "address": {"street_address": profile("streetAddress"), "locality": profile("city"),
                        "region": profile("state"), "postal_code": profile("zipCode"),
                        "country": profile("countryCode")},
            "status": STATUSES[user["status"]], "created_at": whole_seconds(user["created"]),
            "updated_at": whole_seconds(user["lastUpdated"]),
            "last_login_at": whole_seconds(user["lastLogin"])})

    def error(self, status, message, code=None):
        code = code or CODES.get(status, "E0000009")
        return Refusal(status, {"errorCode": code, "errorSummary": message, "errorLink": code,
                                "errorId": f"oae{token_hex(11)}", "errorCauses": []})

    def throttled(self):
        return self.error(429, "API call exceeded rate limit due to too many requests.")

    def finish(self, call, reply):
        reply.headers.update({
            "X-Rate-Limit-Limit": 600, "X-Rate-Limit-Remaining": 0 if reply.status == 429 else 599,
            "X-Rate-Limit-Reset": int(clock.now()) + self.THROTTLED_FOR})

    def _assertion_is_good(self, form):
        signed = verified_jwt(form.get("client_assertion", ""), keys.rsa_key("okta").public_key())
        if not signed or form.get("client_assertion_type") != JWT_BEARER:
            return False
        claims = signed[1]
        replayed = "jti" in claims and claims["jti"] in self._assertions
        self._assertions.add(claims.get("jti"))
        return (claims.get("iss") == claims.get("sub") == self.client_id and not replayed
                and claims.get("aud") == f"{self.origin}/oauth2/v1/token"
                and 0 < claims.get("exp", 0) - clock.now() <= 3600)

    def _on_token(self, call):
        form = form_of(call)
        if not self._assertion_is_good(form) or "authorization" in call.headers:
            raise Refusal(401, {"error": "invalid_client",
                                "error_description": "The client_assertion is invalid."})
        if form.get("grant_type") != "client_credentials":
            raise Refusal(400, {"error": "unsupported_grant_type"})
        scopes = [one for one in form.get("scope", "").split()
                  if one in self.assumed.granted_scopes]
        if not scopes:
            raise Refusal(400, {
                "error": "consent_required",
                "error_description": "You are not allowed any of the requested scopes."})
        return self.token_reply(scopes, scope=" ".join(scopes))

    def _authorize(self, call, *scopes):
        if bearer(call) is None:
            if call.headers.get("authorization") != f"SSWS {self.api_token}":
                raise self.error(401, "Invalid token provided")
        elif not (token := self.live_token(call)):
            raise Refusal(401, b"", {"WWW-Authenticate": 'Bearer error="invalid_token"'})
        elif not {MANAGE, *scopes} & set(token.scopes):
            raise Refusal(403, b"", {"WWW-Authenticate": 'Bearer error="insufficient_scope"'})

    def _user(self, name):
        """The user with this id, login or short login. `me` is the first, who made the token."""
        if name in self.users:
            return self.users[name]
        for user in self.users.values():
            if name.lower() in self.other_names(user):
                return user
        raise self.error(404, f"Not found: Resource not found: {name} (User)")

    def _on_read(self, call, name):
        self._authorize(call, READ)
        return dict(self._user(name))

    def _matching(self, query):
        try:
            if "search" in query:
                return filter(Search(query["search"]).test,
                              {**self.users, **self._indexed}.values())
            if "filter" in query:
                return filter(Filter(query["filter"]).test, self.users.values())
        except BadQuery as error:
            raise self.error(400, f"Invalid search criteria: {error}", "E0000031") from None
        return (user for user in self.users.values() if user["status"] != "DEPROVISIONED")

    def _on_list(self, call):
        self._authorize(call, READ)
        limit, after = min(self.number(call, "limit", 200, least=1), 200), call.query.get("after")
        found = sorted((user for user in self._matching(call.query)
                        if f"0{user['id']}" > (after or "")), key=lambda user: user["id"])

        def link(relation, **changes):
            query = urlencode({**call.query, **changes}, quote_via=quote)
            return f'<{self.origin}{call.path}?{query}>; rel="{relation}"'

        links = [link("self")]
        if len(found) > limit:
            links.append(link("next", after=f"0{found[limit - 1]['id']}"))
        return Reply(200, [dict(user) for user in found[:limit]], {"Link": links})

    def _change(self, user, **fields):
        self._indexed.setdefault(user.subject, dict(user))
        now = rfc3339(int(clock.now()), "milliseconds")
        return dict(self.update_user(user, **fields, lastUpdated=now))

    def _on_update(self, call, name):
        self._authorize(call)
        user, body = self._user(name), self.json_object(call)
        if not body or body.keys() - {"profile", "credentials"}:
            raise self.error(400, "The request body was not well-formed.", "E0000003")
        profile = {**user["profile"], **body.get("profile", {})}
        if wrong := [*profile.keys() - PROFILE, *(one for one in REQUIRED if not profile[one])]:
            raise self.error(400, f"Api validation failed: {wrong[0]}")
        return self._change(user, profile=profile)

    def _on_lifecycle(self, call, name, action):
        self._authorize(call)
        if "content-length" not in call.headers:
            raise self.error(411, "Length Required")
        user = self._user(name)
        old, new = ("ACTIVE", "SUSPENDED") if action == "suspend" else ("SUSPENDED", "ACTIVE")
        if user["status"] != old:
            raise self.error(400, f"Api validation failed: {action}User")
        self._change(user, status=new)
        return {}

"""Auth0's Management API, version 2."""

import fnmatch
import re
from http.client import responses
from secrets import token_hex, token_urlsafe

from .. import clock
from ..vendor import ABSENT, OneOf, Refusal
from .boolean_query import DOUBLE_QUOTED, BadQuery, Parser, unescape
from .directory import Directory, client_of, form_of, present, rfc3339, whole_seconds

REACHABLE = 1000
NAMES = ("name", "nickname", "given_name", "family_name")
WRITABLE = {**dict.fromkeys((*NAMES, "picture", "email", "username", "phone_number"), str),
            "blocked": bool, "email_verified": bool, "user_metadata": dict, "app_metadata": dict}


class Lucene(Parser):
    """field:"phrase", field:wild*card, and field:(one OR another)."""

    TOKEN = rf'{DOUBLE_QUOTED}|[():]|[^\s():"\\]+'
    OR, AND = "OR", "AND"

    def comparison(self):
        field = self.take(r"[\w.]+")
        self.take(":")
        grouped = self.accept(r"\(")
        terms = [self.take("[^():].*")]
        while grouped and not self.accept(r"\)"):
            self.take(self.OR)
            terms.append(self.take("[^():].*"))
        fold = str.lower if field in ("email", *NAMES) else str

        def matches(text, term):
            return text == unescape(term) if term[0] == '"' else fnmatch.fnmatchcase(text, term)

        return lambda user: field in user and any(
            matches(fold(str(user[field])), fold(term)) for term in terms)


class Auth0(Directory):
    """The list and its searches do not show a change made through the API until reindex()."""

    TYPE = "auth0"
    ID_FIELD = "user_id"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        "token_lifetime": 86400,
        # One page of the documentation says 50, and another 100.
        "page_size_cap": OneOf(50, 100),
        # Whether `total` counts the users that paging cannot reach.
        "total_is_capped": OneOf(True, False),
    }
    ROUTES = (
        ("POST", "/oauth/token", "token"),
        ("GET", "/api/v2/users/([^/]+)", "read"),
        ("PATCH", "/api/v2/users/([^/]+)", "update"),
        ("GET", "/api/v2/users", "list"),
        ("GET", "/api/v2/users-by-email", "by_email"),
    )

    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"nickname": "Egret", "name": "Egret O'Stork", "given_name": "Egret",
               "family_name": "O'Stork", "picture": "https://example.com/egret.png",
               "email": "egret@example.com"}
    CLEARABLE = (*NAMES, "picture")
    LARGEST_PAGE = 50
    USES_TOKEN = True
    THROTTLED_FOR = 50
    ISSUER = "/"

    def set_up(self):
        self.client_id, self.client_secret = token_hex(16), token_urlsafe(48)
        self._indexed = {}

    def provider_settings(self):
        return {"type": self.TYPE, "client_id": self.client_id, "client_secret": self.client_secret}

    def wrong_settings(self):
        return self.settings(client_secret=token_urlsafe(48))

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        created = rfc3339(someone.created, "milliseconds")
        return {
            "user_id": f"auth0|{someone.digest[:24]}", "created_at": created, "updated_at": created,
            "last_login": rfc3339(someone.active, "milliseconds"), "last_ip": "2001:db8::1",
            # Some connections give the flag as text.
            "email": someone.email, "email_verified": True if someone.female else "false",
            "username": someone.email.partition("@")[0], "name": someone.email,
            "nickname": someone.nickname, "given_name": someone.given_name,
            "family_name": someone.family_name, "picture": someone.avatar, "logins_count": 3,
            "identities": [{"connection": "Username-Password-Authentication", "provider": "auth0",
                            "user_id": someone.digest[:24], "isSocial": False,
                            "access_token": someone.digest[24:44]}],
            "user_metadata": {"theme": "dark"}, "app_metadata": {"payroll": someone.digest[44:]}}

    def set_contacts(self, user, email, phone_number):
        user.update(email=email.lower(), phone_number=phone_number, phone_verified=True)

    def disable(self, user):
        self.update_user(user, blocked=True)

    def reindex(self):
        self._indexed = {}

    def private_values(self, user):
        return [user["identities"][0]["access_token"], user["app_metadata"]["payroll"],
                user["last_ip"]]

    def normalized(self, user):
        return present({
            **{name: user.get(name) for name in (*NAMES, "picture", "email", "phone_number")},
            "preferred_username": user.get("username"),
            "email_verified": user["email_verified"] in (True, "true"),
            "phone_number_verified": user.get("phone_verified"),
            "status": self.DISABLED if user.get("blocked") else "active",
            "created_at": whole_seconds(user["created_at"]),
            "updated_at": whole_seconds(user["updated_at"]),
            "last_login_at": whole_seconds(user.get("last_login"))})

    def error(self, status, message, code=None):
        return Refusal(status, present({"statusCode": status, "error": responses[status],
                                        "message": message, "errorCode": code}))

    def throttled(self):
        return self.error(429, "Global limit has been reached", "too_many_requests")

    def finish(self, call, reply):
        reply.headers.update({
            "x-ratelimit-limit": 50, "x-ratelimit-remaining": 0 if reply.status == 429 else 49,
            "x-ratelimit-reset": int(clock.now()) + self.THROTTLED_FOR})

    def _on_token(self, call):
        fields = form_of(call) or self.json_object(call)
        if client_of(call, fields) != (self.client_id, self.client_secret):
            raise Refusal(401, {"error": "access_denied", "error_description": "Unauthorized"})
        if fields.get("grant_type") != "client_credentials":
            raise Refusal(403, {"error": "unauthorized_client"})
        if (audience := fields.get("audience")) != f"{self.origin}/api/v2/":
            raise Refusal(403, {
                "error": "access_denied",
                "error_description": f"Service not enabled within domain: {audience}"})
        return self.token_reply(scope="read:users update:users")

    def _authorize(self, call):
        if not self.live_token(call):
            raise self.error(401, "Expired token received for JSON Web Token validation")

    def _user(self, call, subject):
        self._authorize(call)
        if not re.fullmatch(r".+\|.+", subject):
            raise self.error(400, "Path validation error: 'Object didn't pass validation for "
                                  f"format user-id: {subject}' on property id.", "invalid_uri")
        if subject not in self.users:
            raise self.error(404, "The user does not exist.", "inexistent_user")
        return self.users[subject]

    def _on_read(self, call, subject):
        return dict(self._user(call, subject))

    def _on_by_email(self, call):
        self._authorize(call)
        return [dict(user) for user in self.users.values()
                if user.get("email") == call.query.get("email")]

    def _on_list(self, call):
        self._authorize(call)
        known = {"page", "per_page", "include_totals", "q", "search_engine", "sort"}
        if unknown := call.query.keys() - known:
            raise self.error(400, "Query validation error: 'Additional properties not allowed: "
                                  f"{min(unknown)}'.", "invalid_query_string")
        size = self.number(call, "per_page", 50, most=self.assumed.page_size_cap)
        start = self.number(call, "page", 0) * size
        if start + size > REACHABLE:
            raise self.error(400, "You can only page through the first 1000 records.",
                             "invalid_paging")
        try:
            test = Lucene(call.query["q"]).test if call.query.get("q") else None
        except BadQuery as error:
            raise self.error(400, str(error), "invalid_query_string") from None

        found = list(filter(test, ({**self.users, **self._indexed}).values()))
        field, _, direction = call.query.get("sort", "last_login:-1").partition(":")
        found.sort(key=lambda user: user.get(field, ""), reverse=direction == "-1")
        users = [dict(user) for user in found[start:start + size]]
        if call.query.get("include_totals") != "true":
            return users
        total = min(len(found), REACHABLE) if self.assumed.total_is_capped else len(found)
        return {"start": start, "limit": size, "length": len(users), "users": users, "total": total}

    def _on_update(self, call, subject):
        user, body = self._user(call, subject), self.json_object(call)
        for name, value in body.items():
            if name not in WRITABLE:
                raise self.error(400, "Payload validation error: 'Additional properties not "
                                      f"allowed: {name}'.", "invalid_body")
            if value == "" or not isinstance(value, (WRITABLE[name], type(None))):
                raise self.error(400, f"Payload validation error on property {name}.",
                                 "invalid_body")
        if not body:
            raise self.error(400, "Payload validation error: 'Too few properties defined'.",
                             "invalid_body")

        changes = {"email_verified": False} if "email" in body else {}
        for name, value in body.items():
            if isinstance(value, dict):
                value = {key: member for key, member in {**user.get(name, {}), **value}.items()
                         if member is not None}
            changes[name] = ABSENT if value is None else value
        self._indexed.setdefault(subject, dict(user))
        now = rfc3339(int(clock.now()), "milliseconds")
        return dict(self.update_user(user, **changes, updated_at=now))

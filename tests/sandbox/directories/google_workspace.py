"""The users of Google Workspace's Directory API."""

import re
from secrets import token_urlsafe

from .. import clock
from ..vendor import OneOf, locked
from .directory import Directory, present, rfc3339, whole_seconds
from .google import GoogleApi, grant_error

USERS = "/admin/directory/v1/users"
READ_WRITE, READ_ONLY = "admin.directory.user", "admin.directory.user.readonly"
NEVER = "1970-01-01T00:00:00.000Z"
PAGE_TOKEN_LIFETIME = 3 * 86400

# One clause of `query`. The field and its operator are optional, and so are the quotes.
CLAUSE = re.compile(r" *(?:(\w+)([=:]))?(?:'((?:[^'\\]|\\['\\])*)'|([^ '\\]+))(?: +|\Z)")
SEARCHED = {
    "email": lambda user: [entry["address"] for entry in user["emails"]],
    "name": lambda user: [user["name"]["fullName"]],
    "givenName": lambda user: [user["name"]["givenName"]],
    "familyName": lambda user: [user["name"]["familyName"]],
    "phone": lambda user: [entry["value"] for entry in user.get("phones", ())],
    "isSuspended": lambda user: [str(user["suspended"])],
}
WRITABLE = {"primaryEmail": str, "name": dict, "suspended": bool, "archived": bool,
            "phones": list, "languages": list, "orgUnitPath": str, "customSchemas": dict}


class GoogleWorkspace(GoogleApi):
    """`delegated` holds the scopes that the domain's administrator has allowed the app."""

    TYPE = "google_workspace"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        # The status and the reason of a refusal for too many calls. Google uses all of these.
        "throttling": OneOf((403, "userRateLimitExceeded"), (403, "quotaExceeded"),
                            (403, "rateLimitExceeded"), (429, "rateLimitExceeded")),
    }
    ROUTES = (
        ("POST", "/token", "token"),
        ("GET", USERS, "list"),
        ("GET", USERS + "/([^/]+)", "read"),
        ("PUT", USERS + "/([^/]+)", "update"),
        ("PATCH", USERS + "/([^/]+)", "update"),
    )
    FILTERS = ("email", "phone_number")
    CHANGES = {"given_name": "Rhea", "family_name": "O'Lapwing"}
    LARGEST_PAGE = 500

    def set_up(self):
        super().set_up()
        self.admin, self.customer = "admin@example.com", "C03az79cb"
        self.delegated = {READ_WRITE}
        self._page_tokens = {}

    def provider_settings(self):
        return {"type": self.TYPE, "service_account": self.service_account(), "admin": self.admin}

    def describe(self, someone):
        return {
            "kind": "admin#directory#user", "id": f"1{int(someone.digest, 16) % 10**20:020d}",
            "etag": f'"{someone.digest[:27]}"', "primaryEmail": someone.email,
            "name": {"givenName": someone.given_name, "familyName": someone.family_name,
                     "fullName": f"{someone.given_name} {someone.family_name}"},
            "isAdmin": False, "suspended": False, "archived": False,
            "creationTime": rfc3339(someone.created, "milliseconds"),
            "lastLoginTime": rfc3339(someone.active, "milliseconds") if someone.female else NEVER,
            "emails": [{"address": f"alias{someone.number}@example.com"},
                       {"address": someone.email, "primary": True}],
            "languages": [{"languageCode": "en-GB", "preference": "preferred"}],
            "thumbnailPhotoUrl": someone.avatar, "customerId": self.customer, "orgUnitPath": "/",
            "recoveryEmail": f"home{someone.number}@example.org",
            "recoveryPhone": "+86" + someone.mobile}

    def normalized(self, user):
        phones = sorted(user.get("phones", [{}]), key=lambda entry: not entry.get("primary"))
        return present({
            "name": user["name"]["fullName"], "given_name": user["name"]["givenName"],
            "family_name": user["name"]["familyName"], "email": user["primaryEmail"],
            "phone_number": phones[0].get("value"), "picture": user.get("thumbnailPhotoUrl"),
            "locale": user.get("languages", [{}])[0].get("languageCode"),
            "status": "inactive" if user["suspended"] or user["archived"] else "active",
            "created_at": whole_seconds(user["creationTime"]),
            "last_login_at": whole_seconds(user["lastLoginTime"].replace(NEVER, "")),
            "attributes": {"org_unit": user["orgUnitPath"]}})

    def set_contacts(self, user, email, phone_number):
        user["primaryEmail"] = user["emails"][-1]["address"] = email.lower()
        user["phones"] = [{"value": "+15550199999", "type": "work_fax"},
                          {"value": phone_number, "type": "mobile", "primary": True}]

    @locked
    def disable(self, user):
        self.update_user(user, suspended=True, suspensionReason="ADMIN")

    def private_values(self, user):
        return [user["recoveryEmail"], user["recoveryPhone"]]

    def other_names(self, user):
        return SEARCHED["email"](user)

    def throttled(self):
        status, reason = self.assumed.throttling
        return self.error(status, "Quota exceeded for quota metric 'Queries'.", reason)

    def check_delegation(self, claims, scopes):
        if "sub" not in claims:
            scopes.clear()  # The account gets a token, but by itself it is nobody in the domain.
        elif claims["sub"] != self.admin:
            raise grant_error(400, "invalid_grant", "Invalid email or User ID")
        elif not self.delegated.issuperset(scopes):
            raise grant_error(401, "unauthorized_client", "Client is not authorized for any of "
                              "the scopes requested.")

    def _find(self, key):
        user = self.users.get(key) or next(
            (user for user in self.users.values() if key.lower() in self.other_names(user)), None)
        if not user and "@" in key and not key.endswith("@example.com"):
            raise self.error(403, "Not Authorized to access this resource/api", "forbidden")
        if not user:
            raise self.error(404, "Resource Not Found: userKey", "notFound")
        return user

    def _view(self, call, user):
        full = call.query.get("projection", "basic").lower() == "full"
        return {name: value for name, value in user.items() if full or name != "customSchemas"}

    def _on_read(self, call, key):
        self.authorize(call, READ_WRITE, READ_ONLY)
        return self._view(call, self._find(key))

    def _parse(self, query):
        """The clauses as (field, operator, value). A user must match them all."""
        clauses, at = [], 0
        while at < len(query):
            match = CLAUSE.match(query, at)
            if not match or match[1] not in (None, *SEARCHED):
                raise self.error(400, f"Invalid Input: {query}")
            value = match[4] or re.sub(r"\\(.)", r"\1", match[3])
            clauses.append((match[1], match[2] or ":", value.lower()))
            at = match.end()
        return clauses

    @staticmethod
    def _matches(user, field, operator, value):
        fields = [field] if field else ["givenName", "familyName", "email"]
        texts = [text.lower() for name in fields for text in SEARCHED[name](user)]
        if operator == "=":
            return value in texts
        if value.endswith("*"):
            return any(text.startswith(value[:-1]) for text in texts)
        return any(re.search(rf"\b{re.escape(value)}\b", text) for text in texts)

    def _on_list(self, call):
        self.authorize(call, READ_WRITE, READ_ONLY)
        if call.query.get("customer") not in ("my_customer", self.customer):
            raise self.error(400, "Bad Request", "badRequest")
        size, query = self.number(call, "maxResults", 100, 1, 500), call.query.get("query", "")
        after = 0
        if token := call.query.get("pageToken"):
            its_query, after, expires = self._page_tokens.get(token, (None, 0, 0))
            if its_query != query or clock.now() >= expires:
                raise self.error(400, "Invalid Input: pageToken")
        clauses = self._parse(query)
        found = [user for user in self.select(
            query, lambda user: all(self._matches(user, *clause) for clause in clauses))
            if user.number > after]
        reply = {"kind": "admin#directory#users", "etag": '"list"'}
        if found:
            reply["users"] = [self._view(call, user) for user in found[:size]]
        if len(found) > size:
            reply["nextPageToken"] = token = f"Q0{token_urlsafe(60)}+/=="
            self._page_tokens[token] = (
                query, found[size - 1].number, clock.now() + PAGE_TOKEN_LIFETIME)
        return reply

    def _on_update(self, call, key):
        self.authorize(call, READ_WRITE)
        user = self._find(key)
        # Members that are unknown or read-only are ignored without a word.
        changes = {name: value for name, value in self.json_object(call).items()
                   if name in WRITABLE}
        for name, value in changes.items():
            if not isinstance(value, WRITABLE[name]):
                raise self.error(400, f"Invalid value for: {name}")
        name = changes["name"] = {**user["name"], **changes.get("name", {})}
        if not name["givenName"] or not name["familyName"]:
            raise self.error(400, "Invalid Given/Family Name")
        name["fullName"] = f"{name['givenName']} {name['familyName']}"
        if changes.get("suspended") is False:
            user.pop("suspensionReason", None)
        elif changes.get("suspended"):
            changes["suspensionReason"] = "ADMIN"
        return self.update_user(user, **changes)

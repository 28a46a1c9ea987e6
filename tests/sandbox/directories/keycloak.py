"""Keycloak's admin API, as of version 24."""

import re
from secrets import token_hex

from ..vendor import OneOf, Refusal
from ..wire import Reply
from .directory import Directory, client_of, form_of, present, rfc3339, uuid_of

USERS = "/admin/realms/{realm}/users"
PROFILE = ("email", "firstName", "lastName")
READ_ONLY = {"id", "username", "createdTimestamp", "totp", "disableableCredentialTypes", "access"}
WRITABLE = {*PROFILE, "attributes", "enabled", "emailVerified", "requiredActions", "notBefore"}


class Keycloak(Directory):
    TYPE = "keycloak"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        "token_lifetime": 300,
        "realm": "staff",
        # The service account's role in the realm-management client.
        "role": OneOf("manage-users", "view-users", None),
    }
    ROUTES = (
        ("POST", "/realms/{realm}/protocol/openid-connect/token", "token"),
        ("GET", USERS + "/count", "count"),
        ("GET", USERS + "/([^/]+)", "read"),
        ("PUT", USERS + "/([^/]+)", "update"),
        ("GET", USERS, "list"),
    )

    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"given_name": "Egret", "family_name": "O'Stork", "locale": "sv",
               "email": "egret@example.com", "phone_number": "+14155550100"}
    CLEARABLE = tuple(CHANGES)
    USES_TOKEN = True
    ISSUER = "/realms/{realm}"

    def set_up(self):
        self.client_id, self.client_secret = "idmux", token_hex(16)

    def provider_settings(self):
        return {"type": self.TYPE, "realm": self.assumed.realm, "client_id": self.client_id,
                "client_secret": self.client_secret}

    def wrong_settings(self):
        return self.settings(client_secret=token_hex(16))

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {
            "id": uuid_of(someone), "createdTimestamp": someone.created * 1000,
            "username": someone.email.partition("@")[0], "enabled": True, "totp": False,
            "emailVerified": someone.female, "firstName": someone.given_name,
            "lastName": someone.family_name, "email": someone.email,
            "attributes": {"locale": ["de"], "payroll": [someone.digest[40:]]},
            "disableableCredentialTypes": [], "requiredActions": [], "notBefore": 0,
            "access": {"view": True, "manage": True}}

    def set_contacts(self, user, email, phone_number):
        user["email"] = email.lower()
        user["attributes"].update(phoneNumber=[phone_number], phoneNumberVerified=["true"])

    def disable(self, user):
        self.update_user(user, enabled=False)

    def private_values(self, user):
        return user["attributes"]["payroll"]

    def normalized(self, user):
        first = {name: values[0] for name, values in user.get("attributes", {}).items() if values}
        phone = first.get("phoneNumber")
        return present({
            "preferred_username": user["username"], "given_name": user.get("firstName"),
            "family_name": user.get("lastName"), "email": user.get("email"),
            "email_verified": user.get("email") and user["emailVerified"],
            "phone_number": phone,
            "phone_number_verified": phone and first["phoneNumberVerified"] == "true",
            "locale": first.get("locale"), "status": "active" if user["enabled"] else "inactive",
            "created_at": rfc3339(user["createdTimestamp"] // 1000)})

    def error(self, status, message):
        return Refusal(status, {"error": message})

    def throttled(self):
        # Keycloak has no limit of its own, so this is the reply of a proxy before it.
        return Refusal(429, "Too Many Requests", {"Content-Type": "text/plain"})

    def _on_token(self, call):
        form = form_of(call)
        if client_of(call, form) != (self.client_id, self.client_secret):
            raise Refusal(401, {
                "error": "unauthorized_client",
                "error_description": "Invalid client or Invalid client credentials"})
        if form.get("grant_type") != "client_credentials":
            raise self.error(400, "unsupported_grant_type")
        return self.token_reply(refresh_expires_in=0, scope="profile email")

    def _authorize(self, call, *roles):
        if not self.live_token(call):
            raise self.error(401, "HTTP 401 Unauthorized")
        if self.assumed.role not in ("manage-users", *roles):
            raise self.error(403, "HTTP 403 Forbidden")

    def _user(self, subject):
        if subject not in self.users:
            raise self.error(404, "User not found")
        return self.users[subject]

    def _on_read(self, call, subject):
        self._authorize(call, "view-users")
        return dict(self._user(subject))

    def _search(self, call):
        self._authorize(call, "view-users")
        exact = call.query.get("exact") == "true"
        columns = {name: call.query[name].lower()
                   for name in ("username", *PROFILE) if name in call.query}
        # In `q`, a space outside quotes ends a term, and a term without a colon is dropped.
        attributes = {name: quoted or bare for name, quoted, bare in re.findall(
            r'([^\s:]+):(?:"([^"]*)"|(\S*))', call.query.get("q", ""))}

        def matches(user):
            stored = {name: user.get(name, "").lower() for name in columns}
            return (all(text == stored[name] if exact else text in stored[name]
                        for name, text in columns.items())
                    and all(text in user.get("attributes", {}).get(name, ())
                            for name, text in attributes.items()))

        return self.select(repr((exact, columns, attributes)), matches,
                           lambda users: users.sort(key=lambda user: user["username"]))

    def _on_count(self, call):
        return len(self._search(call))

    def _on_list(self, call):
        found, first = self._search(call), self.number(call, "first", 0)
        left_out = {"attributes"} if call.query.get("briefRepresentation") == "true" else ()
        return [{name: value for name, value in user.items() if name not in left_out}
                for user in found[first:first + self.number(call, "max", 100)]]

    def _on_update(self, call, subject):
        self._authorize(call)
        user, body = self._user(subject), self.json_object(call)
        if unknown := body.keys() - READ_ONLY - WRITABLE:
            raise self.error(400, f'Unrecognized field "{min(unknown)}"')
        if not all(isinstance(values, list) for values in body.get("attributes", {}).values()):
            raise self.error(400, "Cannot parse the JSON")

        # A body with `attributes` stands for the whole profile. Without them, null changes nothing.
        if "attributes" in body:
            for name in PROFILE:
                user.pop(name, None)
        for name in body.keys() & WRITABLE:
            if body[name] == "":
                user.pop(name, None)
            elif body[name] is not None:
                user[name] = body[name].lower() if name == "email" else body[name]
        self.update_user(user)
        return Reply(204)

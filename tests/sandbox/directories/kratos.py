"""The identities of Ory Kratos's admin API."""

import copy
import re
from http.client import responses
from secrets import token_hex
from urllib.parse import urlencode

from .. import clock
from ..vendor import Refusal, locked
from ..wire import JSON, Reply
from .directory import UUID, Directory, bearer, present, rfc3339, uuid_of, whole_seconds

IDENTITIES = "/admin/identities"
FIRST_PAGE = "00000000-0000-0000-0000-000000000000"
# The identity schema that an installation starts with.
# The e-mail address and the phone are login names.
TRAITS = {"email": "[^@ ]+@[^@ ]+", "phone": r"\+[0-9]+", "username": ".+",
          "name": {"first": ".*", "last": ".*"}}
ADDRESSES = {"email": "email", "phone": "sms"}


def fits(value, schema):
    if isinstance(schema, str):
        return isinstance(value, str) and re.fullmatch(schema, value)
    return isinstance(value, dict) and all(
        name in schema and fits(member, schema[name]) for name, member in value.items())


class Kratos(Directory):
    """Set `api_key` to None for a self-hosted server, which asks for no credentials."""

    TYPE = "kratos"
    ISSUER = ""
    ROUTES = (
        ("GET", IDENTITIES, "list"),
        ("GET", IDENTITIES + "/([^/]+)", "read"),
        ("PATCH", IDENTITIES + "/([^/]+)", "update"),
    )
    FILTERS = ("email", "phone_number")
    CHANGES = {"given_name": "Rhea", "family_name": 'Lap"wing', "preferred_username": "rhea",
               "email": "rhea@example.org", "phone_number": "+15550109999"}
    CLEARABLE = ("given_name", "phone_number")
    LARGEST_PAGE = 500
    IDS_PER_CALL = 50
    THROTTLED_FOR = 7

    def set_up(self):
        self.api_key = "ory_pat_" + token_hex(16)
        self.schema = dict(TRAITS)

    def provider_settings(self):
        return {"type": self.TYPE, "api_key": self.api_key}

    def wrong_settings(self):
        return self.settings(api_key="ory_pat_" + token_hex(16))

    def app_secrets(self):
        return [self.api_key] if self.api_key else []

    def describe(self, someone):
        return {
            "id": uuid_of(someone), "schema_id": "default", "state": "active",
            "traits": {"email": someone.email, "username": f"user{someone.number}",
                       "name": {"first": someone.given_name, "last": someone.family_name}},
            "verifiable_addresses": [
                {"value": someone.email, "via": "email", "verified": someone.female}],
            "metadata_public": None, "metadata_admin": {"note": someone.digest[40:]},
            "created_at": rfc3339(someone.created, "microseconds"),
            "updated_at": rfc3339(someone.active, "microseconds"), "organization_id": None}

    def normalized(self, user):
        traits = user["traits"]
        verified = {entry["value"]: entry["verified"] for entry in user["verifiable_addresses"]}
        return present({
            "email": traits["email"], "email_verified": verified.get(traits["email"].lower()),
            "phone_number": traits.get("phone"),
            "phone_number_verified": verified.get(traits.get("phone")),
            "preferred_username": traits.get("username"), "status": user["state"],
            "given_name": traits["name"].get("first"), "family_name": traits["name"].get("last"),
            "created_at": whole_seconds(user["created_at"]),
            "updated_at": whole_seconds(user["updated_at"])})

    def set_contacts(self, user, email, phone_number):
        user["traits"].update(email=email, phone=phone_number)
        self._follow_traits(user, verified=True)

    @staticmethod
    def _follow_traits(user, verified=False):
        """Kratos keeps a record of each address in the traits, in lower case."""
        known = {entry["value"]: entry for entry in user["verifiable_addresses"]}
        values = {via: user["traits"][trait].lower() for trait, via in ADDRESSES.items()
                  if trait in user["traits"]}
        user["verifiable_addresses"] = [
            known.get(value, {"value": value, "via": via, "verified": verified})
            for via, value in reversed(values.items())]

    @locked
    def disable(self, user):
        self.update_user(user, state="inactive")

    def private_values(self, user):
        return [user["metadata_admin"]["note"]]

    def other_names(self, user):
        return [user.subject.upper()]

    def error(self, status, message, headers=None):
        return Refusal(status, {"error": {
            "code": status, "status": responses[status], "message": message}}, headers)

    def throttled(self):
        return self.error(429, "Too Many Requests", {"x-ratelimit-reset": self.THROTTLED_FOR})

    def _authorize(self, call):
        if self.api_key and bearer(call) != self.api_key:
            raise self.error(401, "Access credentials are invalid")

    def _find(self, call, subject):
        self._authorize(call)
        if subject.lower() not in self.users:
            raise self.error(404, "Unable to locate the resource")
        return self.users[subject.lower()]

    @staticmethod
    def _identifiers(user):
        return {user["traits"][name].lower() for name in ("email", "phone", "username")
                if name in user["traits"]}

    def _on_read(self, call, subject):
        user = self._find(call, subject)
        password = {"type": "password", "identifiers": sorted(self._identifiers(user))}
        return {**user, "credentials": {"password": password}}

    def _on_list(self, call):
        self._authorize(call)
        ids = [value.lower() for name, value in call.query_pairs if name == "ids"]
        identifier = call.query.get("credentials_identifier", "").strip().lower()
        if not all(map(UUID.fullmatch, ids)) or len(ids) > 500:
            raise self.error(400, "Invalid UUID value for parameter `ids`.")
        if ids and identifier:
            raise self.error(400, "You cannot combine multiple filters in this API")
        size = self.number(call, "page_size", 250, 1, 500)
        after = call.query.get("page_token") or FIRST_PAGE
        if not UUID.fullmatch(after):
            raise self.error(400, "The page token is invalid, do not craft your own page tokens")
        found = [user for user in self.select(
            (identifier, *ids),
            lambda user: not identifier or identifier in self._identifiers(user),
            lambda users: users.sort(key=lambda user: user.subject), set(ids) or None)
            if user.subject > after]
        links = {"first": FIRST_PAGE}
        if len(found) > size:
            links["next"] = found[size - 1].subject
        return Reply(200, found[:size], {"Link": ",".join(
            f'<{IDENTITIES}?{urlencode({**call.query, "page_size": size, "page_token": token})}>; '
            f'rel="{relation}"' for relation, token in links.items())})

    def _apply(self, identity, operation):
        """Kratos takes `replace` for `add`, and makes the objects on the way to a new member."""
        kind, path = operation.get("op"), operation.get("path", "")
        if kind not in ("add", "replace", "remove") or not re.match("/(traits/|state$)", path):
            raise self.error(400, "failed to apply JSON patch")
        *parents, name = (part.replace("~1", "/").replace("~0", "~")
                          for part in path.split("/")[1:])
        for parent in parents:
            identity = identity.setdefault(parent, {})
        if kind != "remove":
            identity[name] = operation.get("value")
        elif identity.pop(name, None) is None:
            raise self.error(400, "error in remove for path: unable to remove nonexistent key")

    def _on_update(self, call, subject):
        user = self._find(call, subject)
        if call.media_type not in (JSON, "application/json-patch+json") or not isinstance(
                call.json, list):
            raise self.error(400, "failed to apply JSON patch")
        patched = copy.deepcopy(dict(user))
        for operation in call.json:
            self._apply(patched, operation)
        if patched.get("state") not in ("active", "inactive"):
            raise self.error(400, "The supplied state was not valid.")
        if not fits(patched["traits"], self.schema) or "email" not in patched["traits"]:
            raise self.error(400, "The request was malformed or contained invalid parameters")
        if any(other is not user and self._identifiers(other) & self._identifiers(patched)
               for other in self.users.values()):
            raise self.error(409, "This identity conflicts with another identity that exists.")
        self._follow_traits(patched)
        patched["updated_at"] = rfc3339(int(clock.now()), "microseconds")
        return self.update_user(user, **patched)

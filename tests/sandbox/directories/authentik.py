"""The users of authentik's API, which is built on Django REST framework."""

import re
from secrets import token_hex

from .. import clock
from ..vendor import Refusal, locked
from ..wire import parse_json
from .directory import UUID, Directory, bearer, present, rfc3339, uuid_of, whole_seconds

USERS = "/api/v3/core/users/"
WRITABLE = {"username": str, "name": str, "email": str, "is_active": bool, "attributes": dict}


class Authentik(Directory):
    TYPE = "authentik"
    ISSUER = "/application/o/website/"
    ID_FIELD = "pk"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        # An administrator can change the largest page. A larger size is cut to it without a word.
        "page_size_cap": 100,
    }
    ROUTES = (
        ("GET", USERS, "list"),
        ("GET", USERS + "([^/]+)/", "read"),
        ("PATCH", USERS + "([^/]+)/", "update"),
    )
    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"name": 'Rhea "R" Lapwing', "preferred_username": "rhea",
               "email": "rhea@example.org", "phone_number": "+15550109999"}
    CLEARABLE = ("name", "email", "phone_number")

    def set_up(self):
        self.api_key = token_hex(30)

    def provider_settings(self):
        return {"type": self.TYPE, "api_key": self.api_key, "application": "website"}

    def wrong_settings(self):
        return self.settings(api_key=token_hex(30))

    def app_secrets(self):
        return [self.api_key]

    def describe(self, someone):
        group = "0b6a3c52-7d1e-4f08-9a44-5c2e8d7f1a90"
        return {
            "pk": someone.number, "username": f"{someone.given_name.lower()}{someone.number}",
            "name": f"{someone.given_name} {someone.family_name}", "is_active": True,
            "last_login": rfc3339(someone.active, "microseconds") if someone.female else None,
            "date_joined": rfc3339(someone.created, "microseconds"), "is_superuser": False,
            "groups": [group], "groups_obj": [{"pk": group, "name": "staff", "attributes": {}}],
            "email": someone.email, "avatar": someone.avatar,
            "attributes": {"ldap_secret": someone.digest[40:], "settings": {"locale": "de"}},
            "uid": someone.digest[::-1], "path": "users", "type": "internal",
            "uuid": uuid_of(someone), "last_updated": rfc3339(someone.created, "microseconds")}

    def normalized(self, user):
        return present({
            "preferred_username": user["username"], "name": user["name"], "email": user["email"],
            "phone_number": user["attributes"].get("phone"), "picture": user["avatar"],
            "locale": user["attributes"].get("settings", {}).get("locale"),
            "status": "active" if user["is_active"] else "inactive",
            "groups": [group["name"] for group in user["groups_obj"]],
            "created_at": whole_seconds(user["date_joined"]),
            "updated_at": whole_seconds(user["last_updated"]),
            "last_login_at": whole_seconds(user["last_login"]),
            "attributes": {"uuid": user["uuid"], "type": user["type"]}})

    def set_contacts(self, user, email, phone_number):
        user["email"], user["attributes"]["phone"] = email, phone_number

    @locked
    def disable(self, user):
        self.update_user(user, is_active=False)

    def private_values(self, user):
        return [user["attributes"]["ldap_secret"]]

    def other_names(self, user):
        return [f"00{user['pk']}", "me"]

    def error(self, status, message):
        return Refusal(status, {"detail": message})

    def throttled(self):
        return self.error(429, "Request was throttled.")

    def _authorize(self, call):
        if not bearer(call):
            raise self.error(403, "Authentication credentials were not provided.")
        if bearer(call) != self.api_key:
            raise self.error(403, "Token invalid/expired")

    def _find(self, call, pk):
        self._authorize(call)
        user = re.fullmatch("[0-9]+", pk) and self.users.get(pk.lstrip("0"))
        if not user:
            raise self.error(404, "No User matches the given query.")
        return user

    def _on_read(self, call, pk):
        if pk == "me":
            self._authorize(call)
            return {"user": {"pk": 9000, "username": "idmux", "type": "service_account"}}
        return self._find(call, pk)

    def _matcher(self, query):
        """Unknown parameters and empty values are ignored, and values lose their outer spaces."""
        query = {name: value.strip() for name, value in query.items() if value.strip()}
        exact = {name: query[name] for name in ("email", "username", "uuid") if name in query}
        if "uuid" in exact and not UUID.fullmatch(exact["uuid"]):
            raise Refusal(400, {"uuid": ["Enter a valid UUID."]})
        try:
            attributes = parse_json(query.get("attributes", "{}")).items()
        except (ValueError, AttributeError):
            raise Refusal(400, ["filter: failed to parse JSON"]) from None
        words = query.get("search", "").lower().replace(",", " ").split()
        return lambda user: (
            all(user[name] == value for name, value in exact.items())
            and all(user["attributes"].get(name) == value for name, value in attributes)
            and all(any(word in user[name].lower() for name in ("username", "name", "email"))
                    for word in words))

    def _on_list(self, call):
        self._authorize(call)
        query = dict(call.query)
        page, size = query.pop("page", "1"), query.pop("page_size", "")
        size = min(int(size) if size.isdecimal() and int(size) else 20, self.assumed.page_size_cap)
        found = self.select(str(query), self._matcher(query),
                            lambda users: users.sort(key=lambda user: user["username"]))
        pages = max(1, -(-len(found) // size))
        if not page.isdecimal() or not 1 <= (page := int(page)) <= pages:
            raise self.error(404, "Invalid page.")
        start = (page - 1) * size
        results = found[start:start + size]
        return {"results": results, "pagination": {
            "next": page + 1 if page < pages else 0, "previous": page - 1, "count": len(found),
            "current": page, "total_pages": pages, "start_index": start + bool(results),
            "end_index": start + len(results)}}

    def _on_update(self, call, pk):
        user = self._find(call, pk)
        changes = {name: value for name, value in self.json_object(call).items()
                   if name in WRITABLE}
        for name, value in changes.items():
            if value is None:
                raise Refusal(400, {name: ["This field may not be null."]})
            if not isinstance(value, WRITABLE[name]):
                raise Refusal(400, {name: ["Not a valid value."]})
        if changes.get("username") == "":
            raise Refusal(400, {"username": ["This field may not be blank."]})
        if changes.get("email") and not re.fullmatch("[^@ ]+@[^@ ]+", changes["email"]):
            raise Refusal(400, {"email": ["Enter a valid email address."]})
        if any(other is not user and other["username"] == changes.get("username")
               for other in self.users.values()):
            raise Refusal(400, {"username": ["This field must be unique."]})
        changes["last_updated"] = rfc3339(int(clock.now()), "microseconds")
        return self.update_user(user, **changes)

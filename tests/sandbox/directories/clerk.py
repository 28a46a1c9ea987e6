"""Clerk's Backend API, version 2026-05-12."""

from secrets import token_hex

from .. import clock
from ..vendor import Refusal
from .directory import Directory, bearer, present, rfc3339

VERSION = "2026-05-12"
WRITABLE = ("first_name", "last_name", "username", "locale", "external_id")


def primary(user, kind):
    """The user's main `email_address` or `phone_number`, and whether it is verified."""
    for item in user["email_addresses" if kind == "email_address" else "phone_numbers"]:
        if item["id"] == user[f"primary_{kind}_id"]:
            return item[kind], item["verification"]["status"] == "verified"
    return None, None


def contact(kind, number, value, status):
    return {"id": f"idn_{kind}{number}", "object": kind, kind: value, "linked_to": [],
            "verification": {"status": status, "strategy": f"{kind[:5]}_code", "attempts": 1,
                             "expire_at": None}}


class Clerk(Directory):
    TYPE = "clerk"
    ROUTES = (
        ("GET", "/v1/users/count", "count"),
        ("GET", "/v1/users/([^/]+)", "read"),
        ("PATCH", "/v1/users/([^/]+)", "update"),
        ("POST", "/v1/users/([^/]+)/(ban|unban)", "ban"),
        ("GET", "/v1/users", "list"),
    )

    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {"given_name": "Egret", "family_name": "O'Stork", "locale": "sv-SE",
               "preferred_username": "egret"}
    CLEARABLE = ("given_name", "family_name", "locale")
    DISABLED = "frozen"
    LARGEST_PAGE = 500
    IDS_PER_CALL = 100
    THROTTLED_FOR = 10

    def set_up(self):
        self.api_key = f"sk_test_{token_hex(21)}"

    def provider_settings(self):
        return {"type": self.TYPE, "api_key": self.api_key}

    def wrong_settings(self):
        return self.settings(api_key=f"sk_test_{token_hex(21)}")

    def app_secrets(self):
        return [self.api_key]

    def describe(self, someone):
        return {
            "id": f"user_{someone.digest[:27]}", "object": "user", "external_id": None,
            "username": someone.email.partition("@")[0], "first_name": someone.given_name,
            "last_name": someone.family_name, "image_url": someone.avatar, "locale": None,
            # The main address is not the first one.
            "primary_email_address_id": "idn_email_address2", "email_addresses": [
                contact("email_address", 1, f"old.{someone.email}", "verified"),
                contact("email_address", 2, someone.email,
                        "verified" if someone.female else "unverified")],
            "primary_phone_number_id": None, "phone_numbers": [],
            "public_metadata": {"plan": "gold"}, "unsafe_metadata": {"theme": "dark"},
            "private_metadata": {"payroll": someone.digest[40:]},
            "banned": False, "locked": False, "deprovisioned": False,
            "created_at": someone.created * 1000, "updated_at": someone.created * 1000,
            "last_sign_in_at": someone.active * 1000 if someone.female else None}

    def set_contacts(self, user, email, phone_number):
        user["email_addresses"][1]["email_address"] = email.lower()
        user["phone_numbers"] = [contact("phone_number", 1, phone_number, "verified")]
        user["primary_phone_number_id"] = "idn_phone_number1"

    def disable(self, user):
        self.update_user(user, banned=True)

    def private_values(self, user):
        return [user["private_metadata"]["payroll"]]

    def normalized(self, user):
        email, email_verified = primary(user, "email_address")
        phone, phone_verified = primary(user, "phone_number")
        status = "frozen" if user["banned"] or user["locked"] else "active"
        return present({
            "preferred_username": user["username"], "given_name": user["first_name"],
            "family_name": user["last_name"], "picture": user["image_url"],
            "email": email, "email_verified": email_verified, "phone_number": phone,
            "phone_number_verified": phone_verified, "locale": user["locale"],
            "status": "inactive" if user["deprovisioned"] else status,
            "created_at": rfc3339(user["created_at"] // 1000),
            "updated_at": rfc3339(user["updated_at"] // 1000),
            "last_login_at": user["last_sign_in_at"] and rfc3339(user["last_sign_in_at"] // 1000)})

    def error(self, status, message, code="form_param_value_invalid", headers=None):
        errors = [{"message": message, "long_message": message, "code": code}]
        return Refusal(status, {"errors": errors, "clerk_trace_id": token_hex(16)}, headers)

    def throttled(self):
        return self.error(429, "Too many requests.", "too_many_requests",
                          {"Retry-After": self.THROTTLED_FOR})

    def _authorize(self, call):
        if bearer(call) != self.api_key:
            raise self.error(401, "The provided Clerk Secret Key is invalid.", "clerk_key_invalid")
        # Clerk would fall back on the instance's own version, which is not simulated.
        if call.headers.get("clerk-api-version") != VERSION:
            raise self.error(400, "Invalid Clerk API version.", "api_version_invalid")

    def _user(self, call, subject):
        self._authorize(call)
        if subject not in self.users:
            raise self.error(404, "not found", "resource_not_found")
        return self.users[subject]

    def _on_read(self, call, subject):
        return dict(self._user(call, subject))

    def _search(self, call):
        self._authorize(call)
        emails, phones, names, ids = lists = [
            [value for name, value in call.query_pairs if name == wanted]
            for wanted in ("email_address", "phone_number", "username", "user_id")]
        if max(map(len, lists)) > 100:
            raise self.error(422, "A filter takes at most 100 values.")
        included = [one.removeprefix("+") for one in ids if not one.startswith("-")]

        def matches(user):
            return f"-{user['id']}" not in ids and all(
                not wanted or set(wanted) & set(stored) for wanted, stored in (
                    ([one.lower() for one in emails],
                     [item["email_address"] for item in user["email_addresses"]]),
                    (phones, [item["phone_number"] for item in user["phone_numbers"]]),
                    (names, [user["username"]]), (included, [user["id"]])))

        order = call.query.get("order_by", "-created_at")
        if order not in ("created_at", "+created_at", "-created_at"):
            raise self.error(422, f"{order} does not match the allowed values for order_by.")
        return self.select(repr((lists, order)), matches,
                           list.reverse if order == "-created_at" else None)

    def _on_count(self, call):
        return {"object": "total_count", "total_count": len(self._search(call))}

    def _on_list(self, call):
        found, start = self._search(call), self.number(call, "offset", 0)
        limit = self.number(call, "limit", 10, least=1, most=500)
        return [dict(user) for user in found[start:start + limit]]

    def _change(self, user, **fields):
        return dict(self.update_user(user, **fields, updated_at=int(clock.now()) * 1000))

    def _on_update(self, call, subject):
        user, body = self._user(call, subject), self.json_object(call)
        for name, value in body.items():
            if name not in WRITABLE:
                raise self.error(422, f"{name} is not a valid parameter.", "form_param_unknown")
            if not isinstance(value, (str, type(None))):
                raise self.error(422, f"{name} must be a string.")
        return self._change(user, **{name: value or None for name, value in body.items()})

    def _on_ban(self, call, subject, action):
        return self._change(self._user(call, subject), banned=action == "ban")

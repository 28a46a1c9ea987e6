"""The admin API of Supabase Auth, behind a project's API gateway."""

import datetime
import re
from secrets import token_urlsafe
from urllib.parse import urlencode

from .. import clock
from ..vendor import ABSENT, Refusal
from ..wire import Reply
from .directory import UUID, Directory, bearer, present, rfc3339, uuid_of, whole_seconds

UNITS = {"h": 3600, "m": 60, "s": 1}


def like(pattern, text):
    """Whether `text LIKE '%pattern%'` holds in PostgreSQL."""
    wild = {"%": ".*", "_": "."}
    return re.search("".join(wild.get(part) or re.escape(part[-1])
                             for part in re.findall(r"\\.|.", pattern)), text)


def stamp(seconds):
    return rfc3339(int(seconds), "microseconds")


class Supabase(Directory):
    TYPE = "supabase"
    ROUTES = (
        ("GET", "/auth/v1/admin/users/([^/]+)", "read"),
        ("PUT", "/auth/v1/admin/users/([^/]+)", "update"),
        ("GET", "/auth/v1/admin/users", "list"),
    )

    FILTERS = ("email",)
    CHANGES = {"name": "Egret O'Stork", "picture": "https://example.com/egret.png"}
    CLEARABLE = ("name", "picture")
    DISABLED = "frozen"
    ISSUER = "/auth/v1"

    def set_up(self):
        # The API gateway lets either key through. Only the first is an administrator's.
        self.api_key, self.anon_key = token_urlsafe(40), token_urlsafe(40)

    def provider_settings(self):
        return {"type": self.TYPE, "api_key": self.api_key}

    def wrong_settings(self):
        return self.settings(api_key=self.anon_key)

    def app_secrets(self):
        return [self.api_key]

    def describe(self, someone):
        created = stamp(someone.created)
        confirmed = {"email_confirmed_at": created, "confirmed_at": created,
                     "last_sign_in_at": stamp(someone.active)}
        return {
            "id": uuid_of(someone), "aud": "authenticated", "role": "authenticated",
            "email": someone.email, "phone": "", **(confirmed if someone.female else {}),
            "new_email": f"{someone.digest[32:44]}@example.org",
            "app_metadata": {"provider": "email", "payroll": someone.digest[44:]},
            # A user can write anything into their own metadata, even that they are verified.
            "user_metadata": {"full_name": f"{someone.given_name} {someone.family_name}",
                              "avatar_url": someone.avatar, "email_verified": True},
            "identities": None, "created_at": created, "updated_at": created, "is_anonymous": False}

    def set_contacts(self, user, email, phone_number):
        user.update(email=email.lower(), phone=phone_number.removeprefix("+"),
                    phone_confirmed_at=user["created_at"])

    def disable(self, user):
        self.update_user(user, banned_until=stamp(clock.now() + 86400))

    def private_values(self, user):
        return [user["new_email"], user["app_metadata"]["payroll"]]

    def other_names(self, user):
        return [user.subject.upper()]

    def normalized(self, user):
        until = datetime.datetime.fromisoformat(user.get("banned_until", stamp(0))).timestamp()
        status = "frozen" if until > clock.now() else "active"
        return present({
            "name": user["user_metadata"].get("full_name"),
            "picture": user["user_metadata"].get("avatar_url"),
            "email": user["email"],
            "email_verified": user["email"] and "email_confirmed_at" in user,
            "phone_number": user["phone"] and f"+{user['phone']}",
            "phone_number_verified": user["phone"] and "phone_confirmed_at" in user,
            "status": "inactive" if "deleted_at" in user else status,
            "created_at": whole_seconds(user["created_at"]),
            "updated_at": whole_seconds(user["updated_at"]),
            "last_login_at": whole_seconds(user.get("last_sign_in_at"))})

    def error(self, status, message, code="validation_failed"):
        return Refusal(status, {"code": status, "error_code": code, "msg": message})

    def throttled(self):
        return self.error(429, "Request rate limit reached", "over_request_rate_limit")

    def _authorize(self, call):
        if call.headers.get("apikey") not in (self.api_key, self.anon_key):
            raise Refusal(401, {"message": "Invalid API key"})
        if not bearer(call):
            raise self.error(401, "This endpoint requires a Bearer token", "no_authorization")
        if bearer(call) == self.anon_key:
            raise self.error(403, "User not allowed", "not_admin")
        if bearer(call) != self.api_key:
            raise self.error(403, "invalid JWT: unable to parse or verify signature", "bad_jwt")

    def _user(self, call, subject):
        self._authorize(call)
        if not UUID.fullmatch(subject):
            raise self.error(404, "user_id must be an UUID")
        if subject.lower() not in self.users:
            raise self.error(404, "User not found", "user_not_found")
        return self.users[subject.lower()]

    def _on_read(self, call, subject):
        return dict(self._user(call, subject))

    def _on_list(self, call):
        self._authorize(call)
        page, size = max(1, self.number(call, "page", 1)), self.number(call, "per_page", 50, 1)
        pattern, order = call.query.get("filter", ""), call.query.get("sort", "created_at desc")
        if not re.fullmatch("(?i)created_at( asc| desc)?", order):
            raise self.error(400, "Bad Sort Parameters")

        def matches(user):
            name = user["user_metadata"].get("full_name", "")
            return like(pattern, user["email"]) or like(pattern.lower(), name.lower())

        found = self.select((pattern, order), matches,
                            None if order.lower().endswith(" asc") else list.reverse)
        last = -(-len(found) // size)
        # The server does not know that it is reached under /auth/v1.
        links = [f'</admin/users?{urlencode({**call.query, "page": number})}>; rel="{relation}"'
                 for relation, number in (("next", page + 1), ("last", last)) if number <= last]
        users = [dict(user) for user in found[(page - 1) * size:page * size]]
        return Reply(200, {"users": users, "aud": "authenticated"},
                     {"Link": ", ".join(links), "X-Total-Count": len(found)})

    def _on_update(self, call, subject):
        """Unknown members are ignored, and a new address keeps the old one's confirmation."""
        user, body = self._user(call, subject), self.json_object(call)
        changes = {name: body[name].lower().removeprefix("+")
                   for name in ("email", "phone") if body.get(name)}
        for name in ("user_metadata", "app_metadata"):
            merged = {**user[name], **(body.get(name) or {})}
            changes[name] = {key: value for key, value in merged.items() if value is not None}
        if (ban := body.get("ban_duration")) == "none":
            changes["banned_until"] = ABSENT
        elif ban:
            if not (match := re.fullmatch("([0-9]+)([hms])", str(ban))):
                raise self.error(400, "invalid format for ban duration")
            changes["banned_until"] = stamp(clock.now() + int(match[1]) * UNITS[match[2]])
        return dict(self.update_user(user, **changes, updated_at=stamp(clock.now())))

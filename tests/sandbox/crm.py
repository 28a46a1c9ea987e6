"""A home-grown user service with an API key, for descriptions to be written against.

By default it is the service of docs/descriptions.md. Its assumptions give it other habits.
"""

import base64
import hashlib
from datetime import datetime, timezone
from urllib.parse import quote

from .vendor import OneOf, Refusal, Vendor
from .wire import Reply

USER = {
    "subject": "id", "nickname": "handle", "email": "contact.mail", "created_at": "created",
    "status": {"from": "state", "values": {"ok": "active", "banned": "frozen"}},
    "attributes.plan": "billing.plan"}
PAGING = {"kind": "token", "next": "meta.next", "param": "after", "size_param": "per_page",
          "max": 100}


def merge(target, patch):
    for name, value in patch.items():
        if value is None:
            target.pop(name, None)
        elif isinstance(value, dict) and isinstance(target.get(name), dict):
            merge(target[name], value)
        else:
            target[name] = value


class Crm(Vendor):
    ASSUMPTIONS = {
        "calls_per_minute": None,
        # Where the next page is told. The first three take `after`; the others their own name.
        "paging": OneOf("token", "link", "url", "offset", "page"),
        "first_page": OneOf(1, 0),
        "largest_page": 100,  # A larger `per_page` is cut down without a word.
        "total": OneOf(None, "body", "header"),
        "ceiling": None,  # A page that reaches past so many users is refused.
        "link_origin": None,  # Of the next page's URL; by default the service's own.
        "loose_search": False,  # Whether `mail` matches any part of an address.
    }
    ROUTES = (
        ("GET", "/api/people", "list"),
        ("POST", "/api/people", "list"),  # With the parameters in a JSON body.
        ("GET", "/api/people/([^/]+)", "read"),
        ("PATCH", "/api/people/([^/]+)", "update"),
    )

    def set_up(self):
        self.api_key = "crm-" + hashlib.sha256(b"%d" % id(self)).hexdigest()[:24]

    def provider_settings(self):
        return {
            "type": "rest", "base_url": self.origin + "/api",
            "auth": {"headers": {"X-Api-Key": self.api_key}},
            "read": {"path": "/people/{subject}", "at": "data"},
            "list": {"path": "/people", "at": "data", "paging": dict(PAGING),
                     "filters": {"email": {"mail": "{value}"}}},
            "user": dict(USER)}

    def app_secrets(self):
        return [self.api_key]

    def describe(self, someone):
        created = datetime.fromtimestamp(someone.created, timezone.utc)
        return {
            "id": someone.number, "handle": someone.nickname, "contact": {"mail": someone.email},
            "created": created.strftime("%Y-%m-%dT%H:%M:%SZ"), "state": "ok",
            "billing": {"plan": "team", "card": someone.digest[:16]}, "salt": someone.digest[16:32]}

    def error(self, status, message):
        return Refusal(status, {"error": {"text": message}})

    def throttled(self):
        return self.error(429, "slow down")

    def _check_key(self, call):
        if call.headers.get("x-api-key") != self.api_key:
            raise self.error(401, "wrong key")

    def _user(self, call, subject):
        self._check_key(call)
        if subject not in self.users:
            raise self.error(404, "no such person")
        return self.users[subject]

    def _on_read(self, call, subject):
        return {"data": self._user(call, subject)}

    def _on_update(self, call, subject):
        merge(self._user(call, subject), call.json)
        self._selections.clear()
        return Reply(204)

    def _matches(self, mail, user):
        own = user.get("contact", {}).get("mail", "").lower()
        return mail is None or (mail.lower() in own if self.assumed.loose_search
                                else mail.lower() == own)

    def _start(self, asked, users, size):
        if self.assumed.paging == "offset":
            return int(asked.get("offset", 0))
        if self.assumed.paging == "page":
            return (int(asked["page"]) - self.assumed.first_page) * size
        if "after" not in asked:
            return 0
        try:
            last = int(base64.b64decode(asked["after"], validate=True).removeprefix(b"\xfb\xff"))
        except ValueError:
            raise self.error(400, "bad token") from None
        return sum(user.number <= last for user in users)

    def _on_list(self, call):
        self._check_key(call)
        asked = call.json if call.method == "POST" else call.query
        mail = asked.get("mail")
        users = self.select(mail, lambda user: self._matches(mail, user))
        size = min(int(asked.get("per_page", 10)), self.assumed.largest_page)
        start = self._start(asked, users, size)
        if self.assumed.ceiling and start + size > self.assumed.ceiling:
            raise self.error(400, "too far")

        reply = Reply(200, {"data": users[start:start + size], "meta": {"next": None}})
        total = min(len(users), self.assumed.ceiling or len(users))
        if self.assumed.total == "body":
            reply.body["meta"]["total"] = total
        elif self.assumed.total == "header":
            reply.headers["X-Total"] = total
        if start + size < len(users):
            self._tell_next(reply, users[start + size - 1])
        return reply

    def _tell_next(self, reply, last):
        token = base64.b64encode(b"\xfb\xff%d" % last.number).decode()  # It has + and /.
        top = f"{self.assumed.link_origin or self.origin}/api/people?a=b,c;d"
        url = f"{top}&after={quote(token, safe='')}&z=1"
        if self.assumed.paging == "token":
            reply.body["meta"]["next"] = token
        elif self.assumed.paging == "url":
            reply.body["@next.link"] = url
        elif self.assumed.paging == "link":
            reply.headers["Link"] = [
                f'<{top}>; rel="self"',
                f'<{top}>; title="a, b; rel=next"; rel=first, <{url}>; REL="last next"']

"""The users of Casdoor's API, which answers errors with status 200 too."""

import base64
import datetime
import re
from secrets import token_hex

from .. import clock
from ..vendor import OneOf, Refusal, locked
from .directory import Directory, present, uuid_of, whole_seconds

REGIONS = {"+1": "US", "+44": "GB", "+86": "CN"}
CHINESE = {"Unauthorized operation": "未授权的操作", "Please login first": "请先登录",
           "Email already exists": "该邮箱已存在", "The user: %s doesn't exist": "用户: %s不存在"}
TEXTS = {"preferred_username": "name", "name": "displayName", "given_name": "firstName",
         "family_name": "lastName", "picture": "avatar", "email": "email", "locale": "language"}
WRITABLE = (*TEXTS.values(), "emailVerified", "phone", "countryCode", "gender", "birthday",
            "isForbidden", "isDeleted")


def local_time(seconds):
    zone = datetime.timezone(datetime.timedelta(hours=8))
    return datetime.datetime.fromtimestamp(int(seconds), zone).isoformat()


def split_phone(number):
    """The national number and its region, or no region if it has no country's prefix."""
    for prefix, region in REGIONS.items():
        if number.startswith(prefix):
            return number.removeprefix(prefix), region
    return number, ""


def like(pattern, text):
    """SQL's LIKE with `%` on both sides, under a collation that ignores case."""
    wild = {"%": ".*", "_": "."}
    return re.search("".join(wild.get(one, re.escape(one)) for one in pattern), text, re.I | re.S)


class Casdoor(Directory):
    """A user with another `owner` than `organization` is in another organization of the server."""

    TYPE = "casdoor"
    ISSUER = ""
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        # The language of messages for a call without Accept-Language.
        "language": OneOf("zh", "en"),
        # Whether a write's body is laid over the stored user before it is checked, as it has been
        # since April 2026.
        "merges_body": OneOf(False, True),
        # Whether the organization shows a profile to anyone who asks.
        "public_profiles": OneOf(False, True),
    }
    ROUTES = (
        ("GET", "/api/get-user", "read"),
        ("GET", "/api/get-users", "list"),
        ("POST", "/api/update-user", "update"),
    )
    FILTERS = ("email",)
    CHANGES = {"name": 'Rhea "R" Lapwing', "given_name": "Rhea", "family_name": "Lapwing",
               "picture": "https://example.com/rhea.png", "email": "rhea@example.org",
               "locale": "cy"}
    CLEARABLE = ("given_name", "picture")

    def set_up(self):
        self.organization = "acme"
        self.client_id, self.client_secret = token_hex(10), token_hex(20)

    def provider_settings(self):
        return {"type": self.TYPE, "organization": self.organization,
                "client_id": self.client_id, "client_secret": self.client_secret}

    def wrong_settings(self):
        return self.settings(client_secret=token_hex(20))

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {
            "owner": self.organization, "name": f"user{someone.number}", "id": uuid_of(someone),
            "createdTime": local_time(someone.created), "updatedTime": "", "type": "normal-user",
            "password": "***", "passwordSalt": someone.digest[32:52], "passwordType": "bcrypt",
            "displayName": someone.nickname, "firstName": someone.given_name,
            "lastName": someone.family_name, "avatar": someone.avatar, "email": someone.email,
            "emailVerified": someone.female, "phone": someone.mobile, "countryCode": "CN",
            "idCard": f"33010619{someone.number:010d}", "language": "", "gender": "",
            "birthday": "", "isForbidden": False, "isDeleted": False,
            "hash": someone.digest[:31:-1], "preHash": someone.digest[31::-1],
            "accessToken": "eyJ" + someone.digest[44:],
            "lastSigninTime": local_time(someone.active),
            "properties": {"oauth_GitHub_accessToken": "gho_" + someone.digest[20:40]},
            "groups": [f"{self.organization}/staff"] if someone.female else None}

    def normalized(self, user):
        return present({
            **{field: user[name] for field, name in TEXTS.items()},
            "email_verified": user["emailVerified"], "groups": user["groups"],
            "status": "inactive" if user["isForbidden"] or user["isDeleted"] else "active",
            "created_at": whole_seconds(user["createdTime"]),
            "updated_at": whole_seconds(user["updatedTime"]),
            "last_login_at": whole_seconds(user["lastSigninTime"]),
            "phone_number": user["phone"], "attributes": {"country_code": user["countryCode"]}})

    def set_contacts(self, user, email, phone_number):
        user["email"] = email
        user["phone"], user["countryCode"] = split_phone(phone_number)

    @locked
    def disable(self, user):
        self.update_user(user, isForbidden=True)

    def private_values(self, user):
        return [*(user[name] for name in ("passwordSalt", "hash", "preHash", "idCard",
                                          "accessToken")), *user["properties"].values()]

    def error(self, status, message):
        return Refusal(status, {"status": "error", "msg": message, "data": None, "data2": None})

    def throttled(self):
        """Casdoor has no rate limit, so this is a proxy's."""
        return Refusal(429, "Too Many Requests", {"Content-Type": "text/plain"})

    def _refusal(self, call, message, *values):
        if call.headers.get("accept-language", self.assumed.language).startswith("zh"):
            message = CHINESE.get(message, message)
        return self.error(200, message % values)

    @staticmethod
    def _ok(data, data2=None):
        return {"status": "ok", "msg": "", "sub": "", "name": "", "data": data, "data2": data2}

    def _is_app(self, call):
        """Wrong credentials are not refused: the call goes on as that of nobody."""
        pair = base64.b64encode(f"{self.client_id}:{self.client_secret}".encode()).decode()
        return call.headers.get("authorization") == "Basic " + pair

    def _first(self, **wanted):
        wanted = {name: value for name, value in wanted.items() if value}
        return next((user for user in self.users.values()
                     if all(user[name] == value for name, value in wanted.items())), None)

    def _find(self, query):
        """The first parameter that is given decides. Without `owner`, any organization will do."""
        owner = query.get("owner")
        if query.get("email"):
            return self._first(owner=owner, email=query["email"])
        if query.get("phone"):
            phone, region = split_phone(query["phone"])
            return self._first(owner=owner, phone=phone, countryCode=region)
        if query.get("userId"):
            return self._first(owner=owner, id=query["userId"])
        if not re.fullmatch("[^/]+/[^/]+", query.get("id", "")):
            raise self.error(200, "GetOwnerAndNameFromId() error, wrong token count for ID")
        owner, name = query["id"].split("/")
        return self._first(owner=owner, name=name)

    def _on_read(self, call):
        user = self._find(call.query)
        if user and not self._is_app(call) and not self.assumed.public_profiles:
            raise self._refusal(call, "Please login first")
        return self._ok(user)

    def _on_list(self, call):
        if not self._is_app(call):
            raise self._refusal(call, "Unauthorized operation")
        owner, field, value = (call.query.get(name) for name in ("owner", "field", "value"))
        paged = call.query.get("p") and call.query.get("pageSize")
        if not paged or not value:
            field = None
        if field not in (None, *TEXTS.values(), "phone", "id"):
            raise self.error(200, f"Error 1054 (42S22): Unknown column 'a.{field}'")
        order = call.query.get("sortField") or "createdTime"
        descending = call.query.get("sortOrder") != "ascend"
        found = self.select(
            (owner, field, value, order, descending, call.query.get("p")),
            lambda user: (not owner or user["owner"] == owner) and (
                not field or like(value, user[field])),
            # A database may return rows that tie in another order for each page.
            lambda users: users.sort(reverse=descending, key=lambda user: (
                user[order], hash((user.subject, call.query.get("p"))))))
        if not paged:
            return self._ok(found)
        size = self.number(call, "pageSize", 10, 1)
        # A page past the end is the last one again.
        page = max(1, min(self.number(call, "p", 1), -(-len(found) // size)))
        return self._ok(found[(page - 1) * size:page * size], len(found))

    def _on_update(self, call):
        if not self._is_app(call):
            raise self._refusal(call, "Unauthorized operation")
        if not isinstance(call.json, dict):
            raise self.error(200, "unexpected end of JSON input")
        user = self._find({name: call.query.get(name, "") for name in ("owner", "userId", "id")})
        if not user:
            raise self._refusal(call, "The user: %s doesn't exist", call.query.get("userId"))
        # Go reads null as "leave it". Without `columns`, what the body leaves out is erased.
        body = {name: value for name, value in call.json.items() if value is not None}
        if columns := call.query.get("columns"):
            names = {re.sub("_(.)", lambda match: match[1].upper(), column)
                     for column in columns.split(",")}
            changes = {name: body[name] for name in WRITABLE if name in names and name in body}
        else:
            changes = {name: body.get(name, type(user[name])()) for name in WRITABLE}
        if not self.assumed.merges_body and not body.get("displayName"):
            raise self._refusal(call, "Display name cannot be empty")
        for name, value in changes.items():
            if not isinstance(value, type(user[name])):
                raise self.error(200, f"json: cannot unmarshal into Go struct field User.{name}")
        for name, message in (("email", "Email already exists"),
                              ("name", "Username already exists")):
            if changes.get(name) and self._first(
                    owner=user["owner"], **{name: changes[name]}) not in (None, user):
                raise self._refusal(call, message)
        if changes.get("displayName") == "" and not call.query.get("allowEmpty"):
            raise self._refusal(call, "Display name cannot be empty")
        self.update_user(user, **changes, updatedTime=local_time(clock.now()))
        return self._ok("Affected")

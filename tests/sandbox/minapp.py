"""minapp's Open API: the app's tokens, and users in the v1, v1.9 and v2 shapes."""

import email.parser
import re
from secrets import token_hex
from urllib.parse import urlencode

from . import clock
from .filters import BadFilter, Where, kind_of, pinned_ids
from .vendor import ABSENT, Credential, OneOf, Refusal, Vendor, locked
from .wire import JSON, Reply, parse_json

AUTHORIZE = "/api/oauth2/hydrogen/openapi/authorize/"
HOPS = ("/api/oauth2/authorize/", "/api/oauth2/hydrogen/openapi/code/")
FIRST_ID = 170_000_000_000_000  # Today's ids need 64 bits.
MAX_LIMIT = 1000
UNSORTABLE = ("gender", "country", "province", "city", "language")
BUILT_IN = {
    **dict.fromkeys(("id", "created_by", "created_at", "updated_at", "gender"), "number"),
    **dict.fromkeys(("nickname", "avatar", "country", "province", "city", "language", "openid",
                     "unionid"), "string"),
    "is_authorized": "boolean"}
ACCOUNT = {"_username": "string", "_email": "string", "_phone": "string", "_group": "array",
           "_email_verified": "boolean", "_phone_verified": "boolean"}
CUSTOM = {"level": "number", "motto": "string", "vip": "boolean", "tags": "array",
          "preferences": "object"}
V1_FIELDS = ("nickname", "avatar", "gender", "country", "province", "city", "openid", "unionid",
             "created_at")
V1_FILTERS = {
    "created_at__gt": lambda user, text: user.get("created_at", 0) > int(text),
    "created_at__gte": lambda user, text: user.get("created_at", 0) >= int(text),
    "created_at__lte": lambda user, text: user.get("created_at", 0) <= int(text),
    "gender": lambda user, text: user.get("gender") == int(text),
    "group__in": lambda user, text: {*map(int, text.split(","))} & {*user.get("_group", ())},
    "nickname": lambda user, text: user.get("nickname") == text,
    "nickname__contains": lambda user, text: text in (user.get("nickname") or ""),
    "openid": lambda user, text: user.get("openid") == text,
    "unionid": lambda user, text: user.get("unionid") == text,
    "user_id": lambda user, text: user.get("id") == int(text),
}

ASSUMPTIONS = {
    # The only samples, from 2017, in seconds.
    "code_lifetime": 600,
    "token_lifetime": 31535999,
    # Two redirects are documented, but not where to or with which cookies. Here each sets one,
    # and the next hop is a GET that gives 401 without it.
    "redirect_form": OneOf("relative", "absolute"),
    "redirect_origin": None,  # Another origin for the redirects to name.
    "cookies_required": OneOf(True, False),
    "single_use_codes": OneOf(True, False),
    # What a new login or a refresh does to the app's other tokens.
    "login_ends_tokens": OneOf(False, True),
    "refresh_ends": OneOf("its_pair", "all"),
    "refresh_after_expiry": OneOf(True, False),
    # The statuses for wrong credentials, and for a bad code or refresh token.
    "bad_client_status": OneOf(401, 400, 403, 200),
    "bad_grant_status": OneOf(400, 401),
    # No error body is documented; "json" is that of the vendor's Web API.
    "error_body": OneOf("json", "empty", "text"),
    # Above this the reply is 429 with Retry-After. The smallest plan has 50.
    "calls_per_minute": None,
    # The Web API answers 502 to a longer URL.
    "max_url_length": 16386,
    # The page shows both for the v1 look-up by `user_id` alone.
    "v1_lookup": OneOf("bare", "envelope"),
    # An id in a path is a number, so 007 may well be user 7.
    "leading_zeros": OneOf("ignored", "not_found"),
    # Whether _email, _username, _phone and _group are returned and can be filtered on.
    "account_fields": OneOf(False, True),
    # With no order_by. Ties keep this order too.
    "default_order": OneOf("newest_first", "oldest_first"),
    "limit_out_of_range": OneOf("refuse", "clamp"),
    # A query parameter that the endpoint does not list.
    "unknown_parameter": OneOf("refuse", "ignore"),
    # In `where`: several fields or operators in one object, and a bare value.
    "loose_where": OneOf(False, True),
    # In `where`: $regex and the other operators that only the Web API documents.
    "sibling_operators": OneOf(False, True),
    # In `where`: a field that no user has, and an operand that is not of its column's type.
    "unknown_field": OneOf("refuse", "no_match"),
    "mistyped_operand": OneOf("no_match", "refuse"),
    "range_includes_end": OneOf(True, False),
    # $incr_by, $append, $append_unique, $remove and $unset in an update of one user.
    "update_operators": OneOf(True, False),
    # Whether null is a value for a custom field of any type.
    "null_clears_field": OneOf(True, False),
    "new_email_resets_verified": OneOf(True, False),
}


class Minapp(Vendor):
    """`columns` has the custom fields' kinds; giving a user a new field adds its column.

    A user's groups are `_group`; login data is `_username`, `_email`, `_phone` and `_password`.
    """

    ASSUMPTIONS = ASSUMPTIONS
    ROUTES = (
        ("GET", r"/oserve/v(?:1\.9|2\.2)/miniapp/user_profile/([0-9]+)/", "read"),
        ("GET", r"/oserve/v(1\.9|2\.2)/miniapp/user_profile/", "list"),
        ("GET", "/oserve/v1/miniapp/user-profile/", "list_v1"),
        ("PUT", r"/oserve/v(?:1\.9|2\.6)/miniapp/user_profile/([0-9]+)/", "update"),
        ("PUT", r"/oserve/v2\.6/miniapp/user_profile/", "bulk_update"),
        ("PUT", r"/oserve/v(2\.0|2\.1)/miniapp/user/account/([0-9]+)/", "account"),
        ("GET", "/oserve/v1/user-group/", "groups"),
        ("POST", AUTHORIZE, "authorize"),
        ("GET", f"({'|'.join(HOPS)})", "redirect"),
        ("POST", "/api/oauth2/access_token/", "token"),
    )
    MORE_ENDPOINTS = ("refresh",)

    def set_up(self):
        self.client_id, self.client_secret = token_hex(10), token_hex(20)
        self.columns = dict(CUSTOM)
        self._cookies = set()

    def provider_settings(self):
        return {"type": "minapp", "client_id": self.client_id, "client_secret": self.client_secret}

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {
            "id": FIRST_ID + someone.number, "created_by": FIRST_ID + someone.number,
            "created_at": someone.created, "updated_at": someone.active,
            "nickname": someone.nickname, "avatar": someone.avatar,
            "gender": 2 if someone.female else 1, "country": "中国",
            "province": someone.province[:-1], "city": someone.city[:-1], "language": "zh_CN",
            "openid": "o" + someone.digest[:27], "unionid": "u" + someone.digest[27:54],
            "is_authorized": True, "level": someone.number % 10,
            "_group": [100 + someone.number % 3], "_username": someone.email.partition("@")[0],
            "_email": someone.email, "_email_verified": True}

    @locked
    def update_user(self, user, /, **fields):
        for name, value in fields.items():
            if not name.startswith("_") and name not in BUILT_IN and value not in (None, ABSENT):
                self.columns.setdefault(name, kind_of(value))
        return super().update_user(user, **fields)

    @locked
    def issue_token(self, lifetime=None):
        """An access token of the app's, as for the `access_token` setting."""
        token, refresh = token_hex(20), token_hex(20)
        lifetime = self.assumed.token_lifetime if lifetime is None else lifetime
        self.tokens[token] = Credential(None, clock.now() + lifetime, partner=refresh)
        self.refresh_tokens[refresh] = Credential(None, float("inf"), partner=token)
        return token

    def error(self, status, message):
        if self.assumed.error_body == "json":
            return Refusal(status, {"status": "error", "error_msg": message})
        text = message if self.assumed.error_body == "text" else ""
        return Refusal(status, text, {"Content-Type": "text/plain"})

    def throttled(self):
        refusal = self.error(429, "too many requests")
        refusal.reply.headers["Retry-After"] = 60
        return refusal

    # The app's tokens

    def route(self, call):
        endpoint, parts = super().route(call)
        if endpoint == "token" and _form(call).get("grant_type") == "refresh_token":
            endpoint = "refresh"
        return endpoint, parts

    def one_time_value(self, call):
        name = {"token": "code", "refresh": "refresh_token"}.get(call.endpoint)
        return name and _form(call).get(name)

    def _check_client(self, form):
        given = form.get("client_id"), form.get("client_secret")
        if given != (self.client_id, self.client_secret):
            raise self.error(self.assumed.bad_client_status, "invalid client_id or client_secret")

    def _redirect(self, hop):
        absolute = self.assumed.redirect_form == "absolute"
        origin = self.assumed.redirect_origin or (self.origin if absolute else "")
        cookie = f"hop{hop}={token_hex(16)}"
        self._cookies.add(cookie)
        return Reply(302, b"", {"Content-Type": "text/html", "Location": origin + HOPS[hop],
                                "Set-Cookie": f"{cookie}; HttpOnly; Path=/"})

    def _on_authorize(self, call):
        self._check_client(self._body(call))
        return self._redirect(0)

    def _on_redirect(self, call, path):
        hop = HOPS.index(path)
        sent = self._cookies.intersection(call.headers.get("cookie", "").split("; "))
        if self.assumed.cookies_required and not any(one.startswith(f"hop{hop}=") for one in sent):
            raise self.error(401, "not logged in")
        if hop == 0:
            return self._redirect(1)
        self._cookies -= sent
        code = token_hex(20)
        self.codes[code] = Credential(None, clock.now() + self.assumed.code_lifetime)
        return {"code": code, "expires_in": self.assumed.code_lifetime}

    def _redeem(self, call, credentials):
        self._check_client(_form(call))
        credential = credentials.get(str(self.one_time_value(call)))
        if not credential or not credential.good:
            raise self.error(self.assumed.bad_grant_status, "invalid_grant")
        return credential

    def _grant(self, end_others):
        if end_others:
            self.tokens.clear()
            self.refresh_tokens.clear()
        token = self.issue_token()
        return {"access_token": token, "token_type": "Bearer", "scope": "write",
                "expires_in": self.assumed.token_lifetime,
                "refresh_token": self.tokens[token].partner}

    def _on_token(self, call):
        if _form(call).get("grant_type") != "authorization_code":
            raise self.error(400, "unsupported_grant_type")
        self._redeem(call, self.codes).used = self.assumed.single_use_codes
        return self._grant(self.assumed.login_ends_tokens)

    def _on_refresh(self, call):
        credential = self._redeem(call, self.refresh_tokens)
        old = self.tokens[credential.partner]
        if old.expired and not self.assumed.refresh_after_expiry:
            raise self.error(self.assumed.bad_grant_status, "invalid_grant")
        credential.used = old.used = True
        return self._grant(self.assumed.refresh_ends == "all")

    # Reading

    def _check(self, call, *parameters):
        if len(call.target) > self.assumed.max_url_length:
            raise Refusal(502, "<h1>502 Bad Gateway</h1>", {"Content-Type": "text/html"})
        scheme, _, token = call.headers.get("authorization", "").partition(" ")
        if scheme != "Bearer" or token not in self.tokens or not self.tokens[token].good:
            raise self.error(401, "invalid or expired access token")
        unknown = call.query.keys() - parameters
        if unknown and self.assumed.unknown_parameter == "refuse":
            raise self.error(400, f"unknown parameter {min(unknown)}")

    def _body(self, call):
        if call.media_type != JSON or not isinstance(call.json, dict):
            raise self.error(400, "the body must be a JSON object")
        return call.json

    def _user(self, subject):
        if self.assumed.leading_zeros == "ignored":
            subject = subject.lstrip("0")
        if not (user := self.users.get(subject)):
            raise self.error(404, "user not found")
        return user

    def _visible_columns(self):
        return {**BUILT_IN, **self.columns, **(ACCOUNT if self.assumed.account_fields else {})}

    def _show(self, user):
        return {name: value for name, value in user.items()
                if name[:1] != "_" or (self.assumed.account_fields and name in ACCOUNT)}

    @staticmethod
    def _show_v1(user):
        return {"id": 10_000 + user.number, "user_id": user.get("id"),
                "user_group": user.get("_group", []),
                **{name: user[name] for name in V1_FIELDS if name in user}}

    def _order(self, call, sortable):
        keys = call.query["order_by"].split(",") if "order_by" in call.query else []
        if not all(key.removeprefix("-") in sortable for key in keys):
            raise self.error(400, f"cannot order by {call.query['order_by']}")

        def sort(users):
            if self.assumed.default_order == "newest_first":
                users.reverse()
            for key in reversed(keys):
                field = key.removeprefix("-")
                users.sort(key=lambda user: (user.get(field) is not None, user.get(field)),
                           reverse=key != field)

        return sort

    def _matching(self, call):
        columns = self._visible_columns()
        try:
            where = parse_json(call.query.get("where", "{}"))
            matches = Where(self.assumed, columns).compile(where)
        except (ValueError, BadFilter) as error:
            raise self.error(400, f"invalid where: {error}") from None
        sortable = [name for name, kind in columns.items()
                    if name not in UNSORTABLE and kind not in ("array", "object")]
        return self.select((call.query.get("where"), call.query.get("order_by")), matches,
                           self._order(call, sortable), pinned_ids(where, "id"))

    def _page(self, call, found, show, counted=True):
        texts = call.query.get("limit", "20"), call.query.get("offset", "0")
        if not all(re.fullmatch("[0-9]{1,18}", text) for text in texts):
            raise self.error(400, "limit and offset must be whole numbers")
        limit, offset = map(int, texts)
        if not 1 <= limit <= MAX_LIMIT and self.assumed.limit_out_of_range == "refuse":
            raise self.error(400, f"limit must be from 1 to {MAX_LIMIT}")
        limit = max(1, min(limit, MAX_LIMIT))

        def link(start):
            return f"{call.path}?{urlencode({**call.query, 'limit': limit, 'offset': start})}"

        meta = {"limit": limit, "offset": offset,
                "next": link(offset + limit) if offset + limit < len(found) else None,
                "previous": link(max(0, offset - limit)) if offset else None}
        if counted:
            meta["total_count"] = len(found)
        return {"meta": meta, "objects": [show(user) for user in found[offset:offset + limit]]}

    def _on_read(self, call, subject):
        self._check(call)
        return self._show(self._user(subject))

    def _on_list(self, call, version):
        switch = ["return_total_count"] if version == "2.2" else []
        self._check(call, "where", "order_by", "limit", "offset", *switch)
        counted = not switch or call.query.get("return_total_count") == "1"
        return self._page(call, self._matching(call), self._show, counted)

    def _on_list_v1(self, call):
        self._check(call, "order_by", "limit", "offset", *V1_FILTERS)
        if call.query.keys() == {"user_id"} and self.assumed.v1_lookup == "bare":
            return self._show_v1(self._user(call.query["user_id"]))
        filters = tuple(pair for pair in call.query.items() if pair[0] in V1_FILTERS)
        for name, text in filters:
            try:
                V1_FILTERS[name]({}, text)
            except ValueError:
                raise self.error(400, f"invalid {name}") from None
        found = self.select(
            (filters, call.query.get("order_by")),
            lambda user: all(V1_FILTERS[name](user, text) for name, text in filters),
            self._order(call, ["created_at"]))
        return self._page(call, found, self._show_v1)

    def _on_groups(self, call):
        self._check(call, "limit", "offset")
        members = [group for user in self.users.values() for group in user.get("_group", ())]
        return self._page(call, sorted(set(members)), lambda group: {
            "id": group, "name": f"Group {group}", "members": members.count(group)})

    # Writing

    def _changes(self, user, body, operators):
        body, changes = dict(body), {}
        if operators and isinstance(body.get("$unset"), dict):
            changes = dict.fromkeys(body.pop("$unset"), ABSENT)
        for name in (*changes, *body):
            if name not in self.columns:
                raise self.error(400, f"{name} is not a custom field")
        for name, value in body.items():
            if isinstance(value, dict) and any(key.startswith("$") for key in value):
                value = _operate(user.get(name), value) if operators else ABSENT
            cleared = value is None and self.assumed.null_clears_field
            if kind_of(value) != self.columns[name] and not cleared:
                raise self.error(400, f"{name} must be of type {self.columns[name]}")
            changes[name] = value
        return {**changes, "updated_at": int(clock.now())}

    def _on_update(self, call, subject):
        self._check(call)
        user = self._user(subject)
        changes = self._changes(user, self._body(call), self.assumed.update_operators)
        return self._show(self.update_user(user, **changes))

    def _on_bulk_update(self, call):
        self._check(call, "where", "limit", "offset", "return_total_count")
        page = self._page(call, self._matching(call), lambda user: user,
                          call.query.get("return_total_count") == "1")
        writes = [(user, self._changes(user, self._body(call), True)) for user in page["objects"]]
        results = [{"success": {"id": user.subject,
                                "updated_at": self.update_user(user, **changes)["updated_at"]}}
                   for user, changes in writes]
        del page["meta"]["previous"]
        return {"operation_result": results, "succeed": len(results), **page["meta"]}

    def _check_login_name(self, user, name, value):
        if name == "email" and not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", value):
            raise self.error(400, "invalid email")
        if any((other.get(f"_{name}") or "").lower() == value.lower()
               for other in self.users.values() if other is not user):
            raise self.error(400, f"{name} already exists")

    def _on_account(self, call, version, subject):
        self._check(call)
        user, changes = self._user(subject), {}
        names = ["username", "email"] + (["phone"] if version == "2.1" else [])
        password = "new_password" if version == "2.1" else "password"
        for name, value in self._body(call).items():
            cleared = value is None and version == "2.1" and name in names
            if name not in (*names, password) or not (cleared or isinstance(value, str) and value):
                raise self.error(400, f"invalid {name}")
            if name in names and not cleared:
                self._check_login_name(user, name, value)
            changes["_password" if name == password else f"_{name}"] = value
            resets = name == "phone" or (name == "email" and self.assumed.new_email_resets_verified)
            if resets and value != user.get(f"_{name}"):
                changes[f"_{name}_verified"] = False
        self.update_user(user, **changes)
        return {**{name: user.get(f"_{name}") for name in names},
                **{f"{name}_verified": user.get(f"_{name}_verified", False) for name in names[1:]}}


def _form(call):
    """The token endpoint reads JSON, and the multipart form that the vendor's own client sends."""
    if call.media_type == "multipart/form-data":
        head = f"Content-Type: {call.headers['content-type']}\r\n\r\n".encode()
        return {part.get_param("name", header="content-disposition"): part.get_payload()
                for part in email.parser.BytesParser().parsebytes(head + call.body).walk()}
    return call.json if call.media_type == JSON and isinstance(call.json, dict) else {}


def _operate(old, operation):
    """A field's value after an update operator, or ABSENT where that does not apply."""
    (name, operand), *more = operation.items()
    if more or (old is not None and kind_of(old) != kind_of(operand)):
        return ABSENT
    if name == "$incr_by" and kind_of(operand) == "number":
        return (old or 0) + operand
    if kind_of(operand) != "array":
        return ABSENT
    old = old or []
    return {"$append": old + operand,
            "$append_unique": old + [one for one in operand if one not in old],
            "$remove": [one for one in old if one not in operand]}.get(name, ABSENT)

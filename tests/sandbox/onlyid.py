"""OnlyID's open API."""

import collections
import datetime
import re
from secrets import randbelow, token_hex

from . import clock
from .vendor import Credential, OneOf, Refusal, Vendor, locked, subject_of
from .wire import JSON

WRONG_SECRET = "应用Secret错误，请检查"
UNKNOWN_APP = "应用不存在或应用ID错误，请检查"
NO_GRANT = "用户未授权或已撤销授权"
BAD_TOKEN = "Access Token错误（或超过有效期）"
BAD_OTP = "验证码错误或超过有效期"
MAX_PAGE_SIZE = 1000

ASSUMPTIONS = {
    # Documented, in seconds; here so that a test can shorten them.
    "code_lifetime": 600,
    "token_lifetime": 86400,
    # expireDate names no zone. The vendor's own clients behave as if it were China's.
    "utc_offset_hours": 8,
    # No sample has a fraction of a second.
    "fractional_seconds": OneOf(False, True),
    # The token call's status for a wrong secret: 403 in today's docs, 400 in older ones.
    "wrong_secret_status": OneOf(403, 400),
    # The status and text for these are not documented.
    "bad_code": (400, "Auth Code错误（或超过有效期）"),
    "unknown_client": (400, UNKNOWN_APP),
    "unknown_user": (403, NO_GRANT),
    "bad_parameter": (400, "参数错误，请检查"),
    # Whether an exchange with a wrong secret uses the code up.
    "failed_exchange_spends_code": OneOf(False, True),
    # What becomes of live tokens when their user withdraws the grant, or logs in again.
    "withdrawal_ends_tokens": OneOf(True, False),
    "login_ends_tokens": OneOf(False, True),
    # The number of the first page, and the fate of a page number or size out of range.
    "first_page": OneOf(1, 0),
    "paging_out_of_range": OneOf("refuse", "clamp"),
    # The server may count its pages in a smaller size than the documented most.
    "page_size_cap": 1000,
    # Whether each page has that size, whatever `pageSize` says.
    "page_size_ignored": OneOf(False, True),
    # How `keyword` is compared; a substring is found in either case.
    "keyword_match": OneOf("substring", "exact"),
    # No quota is published. Above this one the reply is 429.
    "calls_per_minute": None,
}


class OnlyID(Vendor):
    """Every user added has granted this app access, until withdraw_consent()."""

    ASSUMPTIONS = ASSUMPTIONS
    ROUTES = (
        ("GET", "/api/open/users/([^/]+)", "read"),
        ("GET", "/api/open/users", "list"),
        ("GET", "/api/open/user-info", "me"),
        ("POST", "/api/open/access-token", "token"),
        ("POST", "/api/open/send-otp", "send_otp"),
        ("POST", "/api/open/verify-otp", "verify_otp"),
    )

    def set_up(self):
        self.client_id, self.client_secret = token_hex(8), token_hex(16)
        self._withdrawn = set()
        self._otps = {}
        self._otp_tries = collections.Counter()

    def provider_settings(self):
        return {"type": "onlyid", "client_id": self.client_id, "client_secret": self.client_secret}

    def app_secrets(self):
        return [self.client_secret]

    def describe(self, someone):
        return {
            "id": someone.digest[:24], "avatar": someone.avatar, "nickname": someone.nickname,
            "mobile": someone.mobile, "email": someone.email,
            "gender": "female" if someone.female else "male",
            "birthDate": f"{someone.birth_year // 10}0s",
            "province": someone.province, "city": someone.city}

    @locked
    def issue_code(self, user):
        """The user logs in, which also grants access anew."""
        subject, code = self.update_user(user).subject, token_hex(8)
        self._withdrawn.discard(subject)
        self.codes[code] = Credential(subject, clock.now() + self.assumed.code_lifetime)
        return code

    @locked
    def issue_token(self, user, lifetime=None):
        token = token_hex(16)
        lifetime = self.assumed.token_lifetime if lifetime is None else lifetime
        self.tokens[token] = Credential(subject_of(user), int(clock.now() + lifetime))
        return token

    @locked
    def withdraw_consent(self, user):
        self._withdrawn.add(self.update_user(user).subject)
        if self.assumed.withdrawal_ends_tokens:
            self.revoke_tokens(user)

    def error(self, status, message):
        return Refusal(status, {"error": message})

    def throttled(self):
        return self.error(429, "请求过于频繁")

    def one_time_value(self, call):
        return call.json.get("authCode") if isinstance(call.json, dict) else None

    def _required(self, parameters, *names):
        values = [parameters.get(name) for name in names]
        if not all(value and isinstance(value, str) for value in values):
            raise self.error(*self.assumed.bad_parameter)
        return values

    def _body(self, call):
        if call.media_type != JSON or not isinstance(call.json, dict):
            raise self.error(*self.assumed.bad_parameter)
        return call.json

    def _check_app(self, parameters):
        client_id, secret = self._required(parameters, "clientId", "clientSecret")
        if client_id != self.client_id:
            raise self.error(*self.assumed.unknown_client)
        if secret != self.client_secret:
            raise self.error(403, WRONG_SECRET)

    def _date(self, seconds):
        zone = datetime.timezone(datetime.timedelta(hours=self.assumed.utc_offset_hours))
        moment = datetime.datetime.fromtimestamp(seconds, zone).replace(tzinfo=None)
        precision = "milliseconds" if self.assumed.fractional_seconds else "seconds"
        return moment.isoformat(timespec=precision)

    def _on_token(self, call):
        secret, code = self._required(self._body(call), "clientSecret", "authCode")
        credential = self.codes.get(code)
        if secret != self.client_secret:
            if credential and self.assumed.failed_exchange_spends_code:
                credential.used = True
            raise self.error(self.assumed.wrong_secret_status, WRONG_SECRET)
        if not credential or not credential.good:
            raise self.error(*self.assumed.bad_code)
        credential.used = True
        if self.assumed.login_ends_tokens:
            for old in self.live_tokens(credential.subject):
                del self.tokens[old]
        token = self.issue_token(credential.subject)
        return {"token": token, "userId": credential.subject,
                "expireDate": self._date(self.tokens[token].expires)}

    def _on_me(self, call):
        credential = self.tokens.get(*self._required(call.query, "accessToken"))
        if not credential or not credential.good:
            raise self.error(400, BAD_TOKEN)
        return dict(self.users[credential.subject])

    def _on_read(self, call, subject):
        self._check_app(call.query)
        if subject in self._withdrawn:
            raise self.error(403, NO_GRANT)
        if subject not in self.users:
            raise self.error(*self.assumed.unknown_user)
        return dict(self.users[subject])

    def _paging_number(self, call, name, least, most):
        if not re.fullmatch(r"-?[0-9]{1,10}", call.query.get(name, "")):
            raise self.error(*self.assumed.bad_parameter)
        number = int(call.query[name])
        if not least <= number <= most and self.assumed.paging_out_of_range == "refuse":
            raise self.error(*self.assumed.bad_parameter)
        return max(least, min(number, most))

    def _has_keyword(self, user, keyword):
        texts = (user.get(name) or "" for name in ("nickname", "mobile", "email"))
        if self.assumed.keyword_match == "exact":
            return keyword in texts
        return any(keyword.lower() in text.lower() for text in texts)

    def _on_list(self, call):
        self._check_app(call.query)
        first = self.assumed.first_page
        page = self._paging_number(call, "current", first, 2**31 - 1) - first
        size = self._paging_number(call, "pageSize", 1, MAX_PAGE_SIZE)
        if self.assumed.page_size_ignored or size > self.assumed.page_size_cap:
            size = self.assumed.page_size_cap
        keyword, order = call.query.get("keyword"), call.query.get("orderBy", "new")
        if order not in ("new", "active"):
            raise self.error(*self.assumed.bad_parameter)

        def matches(user):
            granted = user.subject not in self._withdrawn
            return granted and (not keyword or self._has_keyword(user, keyword))

        def sort(users):
            users.sort(key=lambda user: user.number if order == "new" else user.active,
                       reverse=True)

        found = self.select((keyword, order), matches, sort)
        rows = found[page * size:(page + 1) * size]
        return {"list": [dict(user) for user in rows], "total": len(found)}

    def _on_send_otp(self, call):
        body = self._body(call)
        self._check_app(body)
        recipient, = self._required(body, "recipient")
        code = body.get("code", f"{randbelow(10**6):06d}")
        minutes, tries = body.get("expireMin", 10), body.get("maxFailCount", 10)
        if not (isinstance(code, str) and re.fullmatch("[0-9]{4,8}", code)
                and minutes in range(1, 21) and tries in range(1, 21)):
            raise self.error(*self.assumed.bad_parameter)
        now = clock.now()
        self._otps[recipient] = code, now + minutes * 60
        self._otp_tries[recipient] = tries
        return {"recipient": recipient, "code": code, "createDate": self._date(now),
                "expireDate": self._date(now + minutes * 60), "maxFailCount": tries}

    def _on_verify_otp(self, call):
        self._check_app(self._body(call))
        recipient, code = self._required(call.json, "recipient", "code")
        sent, expires = self._otps.get(recipient, (None, 0))
        self._otp_tries[recipient] -= 1
        if code != sent or clock.now() >= expires or self._otp_tries[recipient] < 0:
            raise self.error(400, BAD_OTP)
        del self._otps[recipient]
        return {"result": "success"}

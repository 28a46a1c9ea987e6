"""A wallet's copy of the Alipay mini-program OpenAPI."""

import datetime
import re
from secrets import randbelow, token_hex

from . import clock, keys, rsa256
from .faults import Alteration, Fault
from .vendor import Credential, OneOf, Refusal, Vendor, locked, subject_of
from .wire import JSON, Reply

ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)")
MAX_LENGTHS = {"appId": 32, "authClientId": 128, "grantType": 32, "authCode": 64,
               "refreshToken": 128, "accessToken": 128, "customerBelongsTo": 32,
               "extendInfo": 4096}
SCOPE_FIELDS = {
    "USER_NICKNAME": "nickName", "USER_NAME": "userName", "USER_AVATAR": "avatar",
    "USER_GENDER": "gender", "USER_BIRTHDAY": "birthDate", "USER_NATIONALITY": "nationality",
    "USER_CONTACTINFO": "contactInfos", "USER_ADDRESS": "userAddresses",
    "USER_LOGIN_ID": "loginIdInfos", "auth_base": "userId", "USER_ID": "userId"}

ASSUMPTIONS = {
    # Wallets differ in these. The defaults are the platform's.
    "prefix": "/api/open",
    "token_path": "/v2/authorizations/applyToken",
    "user_path": "/v2/users/inquiryUserInfo",
    "revoke_path": "/v2/authorizations/revoke",
    "prefix_signed": OneOf(True, False),
    "signature_encoding": OneOf("percent", "base64", "base64url"),
    "time_format": OneOf("iso", "epoch_ms"),
    "required_headers": {},
    "key_version": "1",
    # The docs put a space after each comma of the Signature header; the SDKs do not.
    "signature_separator": OneOf(",", ", "),
    # "main" requires appId and authClientId on every call, "page" on applyToken only.
    "edition": OneOf("main", "page", "no_ids"),
    # v1 says INVALID_CODE where v2 says INVALID_AUTHCODE.
    "code_spelling": OneOf("AUTHCODE", "CODE"),
    # No page gives the HTTP status of F and U; client code expects 200.
    "failure_status": 200,
    # These codes are those of related products, as is leaving the first two replies unsigned.
    "bad_signature_code": "INVALID_SIGNATURE",
    "unknown_client_code": "INVALID_CLIENT",
    "stale_time_code": "TIMESTAMP_INVALID",
    "rejections_signed": OneOf(False, True),
    "clock_skew": 300,
    # No code is documented for a wrong appId.
    "unknown_app_code": "ACCESS_DENIED",
    # In seconds. No lifetime is documented.
    "code_lifetime": 300,
    "token_lifetime": 3600,
    "refresh_lifetime": 2 * 86400,
    "utc_offset_hours": 8,
    # That a refresh token works once is inferred from USED_REFRESH_TOKEN.
    "refresh_rotates": OneOf(True, False),
    "refresh_ends_access_token": OneOf(True, False),
    # What a revoked token gets, a second revoke included.
    "revoked_token_code": "INVALID_ACCESS_TOKEN",
    # The fields behind the scope auth_user; None is all.
    "auth_user_fields": None,
    # For users added from now on: the sample says MALE, the dictionary M.
    "gender_form": OneOf("word", "letter"),
    # Above this the code is REQUEST_TRAFFIC_EXCEED_LIMIT, with F in v2 and U in v1.
    "calls_per_minute": None,
    "throttled_status": OneOf("F", "U"),
}

# Alipay(**WALLETS["vodapay"])
WALLETS = {
    "platform": {},
    "gcash": {"prefix": "/miniprogram/api"},
    "claro": {"prefix": "/api", "time_format": "epoch_ms",
              "required_headers": {"Merchant-Id": "sandbox-merchant"}},
    "vodapay": {"prefix_signed": False, "user_path": "/v2/customers/user/inquiryUserInfo"},
    "tng": {"prefix": "/acl/api", "edition": "no_ids", "code_spelling": "CODE",
            "throttled_status": "U", "token_path": "/v1/authorizations/applyToken",
            "user_path": "/v1/customers/user/inquiryUserInfoByAccessToken",
            "revoke_path": "/v1/authorizations/cancelToken"},
    "superqi": {"prefix": "/api", "prefix_signed": False, "signature_encoding": "base64",
                "edition": "no_ids", "token_path": "/v1/authorizations/applyToken",
                "user_path": "/v1/users/inquiryUserInfo",
                "revoke_path": "/v1/authorizations/cancelToken"},
}


def _result(code="SUCCESS", status="S", message=None):
    message = message or code.replace("_", " ").lower()
    return {"result": {"resultCode": code, "resultStatus": status, "resultMessage": message}}


class Result(Fault):
    """A signed F or U with this code."""

    def __init__(self, code="UNKNOWN_EXCEPTION", status=None, after=False):
        self.code, self.after = code, after
        self.status = status or ("U" if code == "UNKNOWN_EXCEPTION" else "F")

    async def instead(self, vendor, call):
        return Reply(vendor.assumed.failure_status, _result(self.code, self.status))


class Signature(Alteration):
    """Spoils the reply's signature. With Result, inject this one first."""

    KINDS = ("missing", "garbage", "wrong_key", "other_body", "other_path", "other_client")

    def __init__(self, kind):
        if kind not in self.KINDS:
            raise ValueError(f"{kind!r} is not one of {self.KINDS}")
        self.kind = kind

    def alter(self, vendor, reply):
        reply.signature = self.kind


class Alipay(Vendor):
    """`merchant_key` signs requests and `wallet_key` replies; see keys.rsa_key() for others."""

    ID_FIELD = "userId"
    READ = "me"
    ASSUMPTIONS = ASSUMPTIONS
    ROUTES = (
        ("POST", "{prefix}{user_path}", "me"),
        ("POST", "{prefix}{token_path}", "token"),
        ("POST", "{prefix}{revoke_path}", "revoke"),
        ("POST", "{prefix}/v2/sandbox/echo", "echo"),  # Made up: a signed call to proxy to.
    )
    MORE_ENDPOINTS = ("refresh",)

    def set_up(self):
        # All digits with leading zeros, which a careless reader would take for numbers.
        self.client_id, self.auth_client_id, self.app_id = (
            f"00{randbelow(10**20):020d}" for _ in range(3))
        self.merchant_key, self.wallet_key = keys.rsa_key("merchant"), keys.rsa_key("wallet")

    def provider_settings(self):
        return {"type": "alipay", "base_url": self.origin + self.assumed.prefix,
                "client_id": self.client_id, "auth_client_id": self.auth_client_id,
                "app_id": self.app_id, "private_key": keys.private_text(self.merchant_key),
                "wallet_public_key": keys.public_text(self.wallet_key)}

    def app_secrets(self):
        # The second line of the key, which its PEM and Base64 forms both hold.
        return [keys.private_text(self.merchant_key).splitlines()[2]]

    def describe(self, someone):
        gender = "FEMALE" if someone.female else "MALE"
        return {
            "userId": f"21{someone.number:018d}", "status": "ACTIVE", "nickName": someone.nickname,
            "userName": {"fullName": f"{someone.given_name} {someone.family_name}",
                         "firstName": someone.given_name, "lastName": someone.family_name},
            "avatar": someone.avatar,
            "gender": gender if self.assumed.gender_form == "word" else gender[0],
            "birthDate": f"{someone.birth_year}-03-{someone.number % 28 + 1:02d}",
            "nationality": "CN",
            "loginIdInfos": [{"loginId": someone.mobile, "loginIdType": "MOBILE_PHONE"}],
            "contactInfos": [{"contactNo": someone.mobile, "contactType": "MOBILE_PHONE"},
                             {"contactNo": someone.email, "contactType": "EMAIL"}],
            "extendInfo": "{}"}

    @locked
    def issue_code(self, user, scopes=("auth_user",)):
        code = token_hex(16).upper()
        self.codes[code] = Credential(subject_of(user), clock.now() + self.assumed.code_lifetime,
                                      scopes=scopes)
        return code

    @locked
    def issue_token(self, user, lifetime=None, scopes=("auth_user",)):
        token, refresh, now = token_hex(22).upper(), token_hex(22).upper(), clock.now()
        lifetime = self.assumed.token_lifetime if lifetime is None else lifetime
        self.tokens[token] = Credential(
            subject_of(user), int(now + lifetime), partner=refresh, scopes=scopes)
        self.refresh_tokens[refresh] = Credential(
            subject_of(user), int(now + self.assumed.refresh_lifetime), partner=token,
            scopes=scopes)
        return token

    def withdraw_consent(self, user):
        self.revoke_tokens(user)

    # Every call

    def _failure(self, code, message=None, status="F"):
        return Refusal(self.assumed.failure_status, _result(code, status, message))

    def error(self, status, message):
        return self._failure("PROCESS_FAIL", message)

    def throttled(self):
        return self._failure("REQUEST_TRAFFIC_EXCEED_LIMIT", status=self.assumed.throttled_status)

    def _on_unknown(self, call, status):
        raise self._failure("INVALID_API" if status == 404 else "METHOD_NOT_SUPPORTED")

    def route(self, call):
        endpoint, parts = super().route(call)
        if endpoint == "token" and _field(call, "grantType") == "REFRESH_TOKEN":
            endpoint = "refresh"
        return endpoint, parts

    def one_time_value(self, call):
        return _field(call, "refreshToken" if call.endpoint == "refresh" else "authCode")

    def _signed_path(self, call):
        return call.target.removeprefix("" if self.assumed.prefix_signed else self.assumed.prefix)

    def _time(self, seconds, precision="seconds"):
        zone = datetime.timezone(datetime.timedelta(hours=self.assumed.utc_offset_hours))
        return datetime.datetime.fromtimestamp(seconds, zone).isoformat(timespec=precision)

    def finish(self, call, reply):
        if reply.headers["Content-Type"] != JSON:
            return  # It comes from something in front of the wallet.
        kind, reply.body = reply.signature, reply.content()
        client_id = "someone-else" if kind == "other_client" else self.client_id
        now = (str(int(clock.now() * 1000)) if self.assumed.time_format == "epoch_ms"
               else self._time(clock.now(), "milliseconds"))
        reply.headers.update({"Content-Type": f"{JSON}; charset=UTF-8", "Client-Id": client_id,
                              "Response-Time": now})
        if kind == "missing":
            return
        data = rsa256.content("/other" if kind == "other_path" else self._signed_path(call),
                              client_id, now, b"{}" if kind == "other_body" else reply.body)
        key = self.merchant_key if kind == "wrong_key" else self.wallet_key
        value = "%%%" if kind == "garbage" else rsa256.sign(
            key, data, self.assumed.signature_encoding)
        reply.headers["Signature"] = self.assumed.signature_separator.join(
            ("algorithm=RSA256", f"keyVersion={self.assumed.key_version}", f"signature={value}"))

    def _rejection(self, code):
        refusal = self._failure(code)
        refusal.reply.signature = "good" if self.assumed.rejections_signed else "missing"
        return refusal

    def _request_time(self, text):
        try:
            if self.assumed.time_format == "epoch_ms":
                return int(text) / 1000
            return datetime.datetime.fromisoformat(ISO_TIME.fullmatch(text)[0]).timestamp()
        except (TypeError, ValueError):
            raise self._failure("PARAM_ILLEGAL", "illegal Request-Time") from None

    def _check_signature(self, call):
        headers, assumed = call.headers, self.assumed
        if headers.get("client-id") != self.client_id:
            raise self._rejection(assumed.unknown_client_code)
        sent = headers.get("request-time", "")
        pairs = dict(pair.strip().partition("=")[::2]
                     for pair in headers.get("signature", "").split(","))
        data = rsa256.content(self._signed_path(call), self.client_id, sent, call.body)
        if not (pairs.get("algorithm", "RSA256").upper() == "RSA256"
                and pairs.get("keyVersion", assumed.key_version) == assumed.key_version
                and rsa256.verify(self.merchant_key.public_key(), data, pairs.get("signature", ""),
                                  assumed.signature_encoding)):
            raise self._rejection(assumed.bad_signature_code)
        if abs(self._request_time(sent) - clock.now()) > assumed.clock_skew:
            raise self._failure(assumed.stale_time_code)
        for name, value in assumed.required_headers.items():
            if headers.get(name.lower()) != value:
                raise self._failure("PARAM_ILLEGAL", f"illegal {name}")

    def _check(self, call, *required):
        """Check a request's signature and fields, and return its body."""
        self._check_signature(call)
        if call.media_type not in ("", JSON):
            raise self._failure("MEDIA_TYPE_NOT_ACCEPTABLE")
        if not isinstance(body := call.json, dict):
            raise self._failure("PARAM_ILLEGAL", "the body is not a JSON object")
        edition = self.assumed.edition
        if edition == "main" or (edition == "page" and call.endpoint == "token"):
            required += ("appId", "authClientId")
        for name, longest in MAX_LENGTHS.items():
            value = "" if body.get(name) is None else body[name]
            if (not isinstance(value, str) or len(value) > longest
                    or (name in required and not value)
                    or (name != "extendInfo" and re.search("[@#?]", value))):
                raise self._failure("PARAM_ILLEGAL", f"illegal {name}")
        if body.get("authClientId") not in (None, self.auth_client_id):
            raise self._failure("INVALID_AUTH_CLIENT")
        if body.get("appId") not in (None, self.app_id):
            raise self._failure(self.assumed.unknown_app_code, "unknown appId")
        return body

    # Endpoints

    def _unspent(self, credential, name):
        if not credential or not credential.good:
            state = "INVALID" if not credential else "USED" if credential.used else "EXPIRED"
            raise self._failure(f"{state}_{name}")
        return credential

    def _grant(self, token):
        access = self.tokens[token]
        return {**_result(), "customerId": access.subject,
                "accessToken": token, "accessTokenExpiryTime": self._time(access.expires),
                "refreshToken": access.partner,
                "refreshTokenExpiryTime": self._time(self.refresh_tokens[access.partner].expires)}

    def _on_token(self, call):
        body = self._check(call, "grantType", "authCode")
        if body["grantType"] != "AUTHORIZATION_CODE":
            raise self._failure("AUTH_CLIENT_UNSUPPORTED_GRANT_TYPE")
        code = self._unspent(self.codes.get(body["authCode"]), self.assumed.code_spelling)
        code.used = True
        return self._grant(self.issue_token(code.subject, scopes=code.scopes))

    def _on_refresh(self, call):
        value = self._check(call, "refreshToken")["refreshToken"]
        old = self._unspent(self.refresh_tokens.get(value), "REFRESH_TOKEN")
        if self.assumed.refresh_ends_access_token:
            self.tokens.pop(old.partner, None)
        token = self.issue_token(old.subject, scopes=old.scopes)
        if self.assumed.refresh_rotates:
            old.used = True
        else:
            del self.refresh_tokens[self.tokens[token].partner]
            self.tokens[token].partner, old.partner = value, token
        return self._grant(token)

    def _access(self, call):
        credential = self.tokens.get(self._check(call, "accessToken")["accessToken"])
        if not credential:
            raise self._failure("INVALID_ACCESS_TOKEN")
        if credential.used:
            raise self._failure(self.assumed.revoked_token_code)
        if credential.expired:
            raise self._failure("EXPIRED_ACCESS_TOKEN")
        return credential

    def _on_me(self, call):
        credential = self._access(call)
        user = self.users[credential.subject]
        fields = {"userId", *(SCOPE_FIELDS.get(scope) for scope in credential.scopes)}
        if "auth_user" in credential.scopes:
            fields.update(self.assumed.auth_user_fields or user)
        return {**_result(), "userInfo": {name: user[name] for name in user if name in fields}}

    def _on_revoke(self, call):
        credential = self._access(call)
        credential.used = True
        self.refresh_tokens.pop(credential.partner, None)
        return _result()

    def _on_echo(self, call):
        self._check_signature(call)
        return {**_result(), "echo": call.json}


def _field(call, name):
    return call.json.get(name) if isinstance(call.json, dict) else None

"""IMKIT's admin API for users ("clients") and their tokens, and /me."""

import base64
import datetime
import hmac
import json
import re
from secrets import token_hex, token_urlsafe

from . import clock
from .filters import BadFilter, Mongo, pinned_ids
from .vendor import ABSENT, Credential, OneOf, Refusal, Vendor, locked, subject_of
from .wire import JSON, parse_json

APP_ID = "SandboxApp"
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
TEXT_FIELDS = ("nickname", "avatarUrl", "description", "email", "publicKey")
CONTROL_FIELDS = ("_id", "issueAccessToken", "token", "expirationDate")

ASSUMPTIONS = {
    # The server's default for issued tokens, in seconds; taken for undated bound ones too.
    "token_lifetime": 7 * 86400,
    # Pages disagree on whether the upsert refuses an unknown _id (404) or a known one (409).
    "upsert": OneOf("both", "update_only", "create_only"),
    # Some pages show the upsert, bind and revoke replies without the RC envelope.
    "bare_replies": OneOf(False, True),
    # Whether an upsert that binds a token returns it, and whether revoking lists the tokens.
    "bound_token_in_reply": OneOf(True, False),
    "revoked_tokens_in_reply": OneOf(True, False),
    # Errors are {RC, RM, error: {code, message}} ("envelope") or {error, message} ("flat").
    # "documented" gives each call the form that its own page shows.
    "error_form": OneOf("documented", "envelope", "flat", "text"),
    # An error as HTTP 200 with a non-zero RC, which no source shows or rules out.
    "errors_as_200": OneOf(False, True),
    # With 401, a bad client key looks much like a bad token.
    "bad_client_key_status": OneOf(403, 401),
    "new_token_ends_others": OneOf(False, True),
    # The docs require expirationDate for PUT .../token; the vendor's library leaves it out.
    "bind_needs_date": OneOf(False, True),
    # Revoking with a token of null or "", which JavaScript would take for none.
    "empty_token": OneOf("revokes_all", "refuse"),
    # An upsert that asks to issue a token and also gives one.
    "issue_with_token": OneOf("refuse", "issue"),
    "past_date": OneOf("accept", "refuse"),
    # What null does to a field in an upsert; an empty string is stored as it is.
    "null_field": OneOf("clears", "stored", "ignored", "refused"),
    # Whether an upsert keeps properties that the model does not name.
    "extra_fields_stored": OneOf(True, False),
    # The most rows in a page, and the fate of a greater `limit`.
    "max_limit": 100,
    "limit_out_of_range": OneOf("clamp", "refuse"),
    # No order is documented.
    "default_order": OneOf("oldest_first", "newest_first"),
    # $and and $or are not in the documented list, though MongoDB has them.
    "logical_operators": OneOf(True, False),
    # Node.js, which the server runs on, answers 431 to a longer request head.
    "max_url_length": 16384,
    # The size from which a reply is compressed for a client that accepts gzip.
    "gzip_from": 1024,
    # One page gives 1,000; above it the reply is 429 with `retryAfter` in the body.
    "calls_per_minute": None,
}


def _iso(seconds):
    moment = datetime.datetime.fromtimestamp(seconds, datetime.timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _jwt(claims, secret):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    signed = b".".join(encode(json.dumps(part).encode())
                       for part in ({"alg": "HS256", "typ": "JWT"}, claims))
    return (signed + b"." + encode(hmac.digest(secret.encode(), signed, "sha256"))).decode()


def _envelope(result):
    return {"RC": 0, "RM": "OK", "result": result}


class Imkit(Vendor):
    ID_FIELD = "_id"
    READ = "list"
    ASSUMPTIONS = ASSUMPTIONS
    ROUTES = (
        ("GET", "/admin/clients", "list"),
        ("POST", "/admin/clients", "upsert"),
        ("POST", "/admin/clients/list", "batch_upsert"),
        ("PUT", "/admin/clients/([^/]+)/token/?", "bind"),
        ("DELETE", "/admin/clients/([^/]+)/token/?", "revoke"),
        ("GET", "/me", "me"),
    )

    def set_up(self):
        self.api_key, self.client_key = token_urlsafe(32), token_urlsafe(32)
        self._jwt_secret = token_hex(32)

    def provider_settings(self):
        return {"type": "imkit", "api_key": self.api_key, "client_key": self.client_key}

    def app_secrets(self):
        return [self.api_key, self.client_key]

    def describe(self, someone):
        return {
            "_id": f"user{someone.number}", "nickname": someone.nickname,
            "avatarUrl": someone.avatar, "email": someone.email,
            "address": {"port": 50000, "family": "IPv6", "address": "::ffff:192.0.2.1"},
            "userAgent": "Sandbox/1.0", "lastLoginTimeMS": someone.active * 1000}

    @locked
    def issue_token(self, user, lifetime=None):
        now = int(clock.now())
        expires = now + (self.assumed.token_lifetime if lifetime is None else lifetime)
        claims = {"id": subject_of(user), "iat": now, "exp": expires, "jti": token_hex(4)}
        return self._keep_token(user, _jwt(claims, self._jwt_secret), expires)

    def _keep_token(self, user, token, expires):
        if self.assumed.new_token_ends_others:
            self.revoke_tokens(user)
        self.tokens[token] = Credential(subject_of(user), expires)
        return token

    def error(self, status, message, code="ERROR", form="envelope", **more):
        if self.assumed.error_form != "documented":
            form = self.assumed.error_form
        if form == "envelope" or self.assumed.errors_as_200:
            body = {"RC": status, "RM": message, "error": {"code": code, "message": message}}
            return Refusal(200 if self.assumed.errors_as_200 else status, {**body, **more})
        if form == "flat":
            return Refusal(status, {"error": code, "message": message, **more})
        return Refusal(status, message, {"Content-Type": "text/plain"})

    def throttled(self):
        return self.error(429, "Too many requests, please try again later", "RATE_LIMIT_EXCEEDED",
                          "flat", retryAfter=60)

    def finish(self, call, reply):
        if "gzip" in call.headers.get("accept-encoding", "") and not isinstance(reply.body, bytes):
            reply.body = reply.content()
            reply.gzip = len(reply.body) >= self.assumed.gzip_from

    def _invalid(self, message):
        return self.error(400, message, "INVALID_REQUEST", "flat")

    def _has_api_key(self, call):
        return call.headers.get("im-api-key", call.headers.get("api_key")) == self.api_key

    def _admin_body(self, call):
        if not self._has_api_key(call):
            raise self.error(401, "Invalid API key", "UNAUTHORIZED", "flat")
        # As in Express, a body that is not labelled as JSON is not seen at all.
        if call.media_type != JSON or not call.body:
            return {}
        if not isinstance(call.json, dict):
            raise self._invalid("Malformed JSON")
        return call.json

    def _user(self, subject):
        if subject not in self.users:
            raise self.error(404, f"Client with id '{subject}' not found", "CLIENT_NOT_FOUND",
                             "flat")
        return self.users[subject]

    def _on_me(self, call):
        headers = call.headers
        if headers.get("im-client-key", headers.get("client_key")) != self.client_key:
            raise self.error(self.assumed.bad_client_key_status, "Invalid client key",
                             "INVALID_CLIENT_KEY")
        credential = self.tokens.get(headers.get("im-authorization", headers.get("authorization")))
        if not credential or not credential.good:
            raise self.error(401, "Invalid or expired token", "INVALID_TOKEN")
        return _envelope({**self.users[credential.subject], "appID": APP_ID, "__v": 0,
                          "notificationEnabled": True})

    def _on_list(self, call):
        if len(call.target) > self.assumed.max_url_length:
            raise Refusal(431, b"", {"Connection": "close"})
        if not self._has_api_key(call):
            raise self.error(401, "Invalid or missing API key", "INVALID_API_KEY")
        try:
            condition = parse_json(call.query.get("q", "{}"))
            matches = Mongo(self.assumed).compile(condition)
            limit, skip = int(call.query.get("limit", 50)), int(call.query.get("skip", 0))
            if limit < 1 or skip < 0:
                raise BadFilter("limit or skip is out of range")
        except (ValueError, BadFilter):
            raise self.error(400, "MongoDB query syntax error", "INVALID_QUERY") from None
        if limit > self.assumed.max_limit and self.assumed.limit_out_of_range == "refuse":
            raise self.error(413, "Please use more specific query or smaller limit",
                             "RESULT_TOO_LARGE")
        order = list.reverse if self.assumed.default_order == "newest_first" else None
        found = self.select(call.query.get("q"), matches, order, pinned_ids(condition, "_id"))
        rows = found[skip:skip + min(limit, self.assumed.max_limit)]
        return _envelope({"totalCount": len(found), "data": [dict(user) for user in rows]})

    def _profile_changes(self, body):
        """Check one upsert, and return its user's id and what it changes."""
        if not isinstance(body, dict) or not isinstance(body.get("_id"), str) or not body["_id"]:
            raise self._invalid("Missing required field: _id")
        changes = {}
        for name, value in body.items():
            if name in CONTROL_FIELDS or (value is None and self.assumed.null_field == "ignored"):
                continue
            if value is None and self.assumed.null_field != "refused":
                changes[name] = ABSENT if self.assumed.null_field == "clears" else None
            elif value is None or (name in TEXT_FIELDS and not isinstance(value, str)):
                raise self._invalid(f"Invalid {name}")
            elif name in TEXT_FIELDS or self.assumed.extra_fields_stored:
                changes[name] = value
        return body["_id"], changes

    def _write(self, subject, changes):
        if subject not in self.users:
            user = self.add_user(_id=subject)
            user.clear()
            user.update(_id=subject, lastLoginTimeMS=0)
        return self.update_user(subject, **changes)

    def _binding(self, subject, body):
        """Check the token that a body binds, and return it with its expiry."""
        token, date = body.get("token"), body.get("expirationDate")
        if not token or not isinstance(token, str):
            raise self._invalid("Missing required field: token")
        if token in self.tokens and self.tokens[token].subject != subject:
            raise self.error(409, "Token already exists for another client", "TOKEN_CONFLICT",
                             "flat")
        if date is None:
            return token, int(clock.now() + self.assumed.token_lifetime)
        try:
            expires = datetime.datetime.fromisoformat(ISO_DATE.fullmatch(date)[0]).timestamp()
            _iso(expires)
        except (TypeError, ValueError, OverflowError):
            raise self._invalid("Invalid expirationDate format") from None
        if expires <= clock.now() and self.assumed.past_date == "refuse":
            raise self._invalid("expirationDate is in the past")
        return token, expires

    def _dated(self, token):
        return {"token": token, "expirationDate": _iso(self.tokens[token].expires)}

    def _record(self, token):
        return {**self._dated(token), "expirationDateMS": int(self.tokens[token].expires * 1000)}

    @staticmethod
    def _bare(user, issued, token_fields):
        return {**{name: user[name] for name in ("_id", "nickname", "avatarUrl") if name in user},
                "issueAccessToken": issued, **token_fields}

    def _on_upsert(self, call):
        body = self._admin_body(call)
        subject, changes = self._profile_changes(body)
        if self.assumed.upsert == "update_only":
            self._user(subject)
        if self.assumed.upsert == "create_only" and subject in self.users:
            raise self.error(409, f"User with _id '{subject}' already exists", "USER_EXISTS",
                             "flat")
        issue = body.get("issueAccessToken", False)
        clash = issue and "token" in body and self.assumed.issue_with_token == "refuse"
        if clash or not isinstance(issue, bool):
            raise self._invalid("Invalid issueAccessToken")
        binding = "token" in body and self._binding(subject, body)
        user, token_fields = self._write(subject, changes), {}
        if issue:
            token_fields = self._dated(self.issue_token(user))
        elif binding:
            token = self._keep_token(user, *binding)
            token_fields = self._dated(token) if self.assumed.bound_token_in_reply else {}
        if self.assumed.bare_replies:
            return self._bare(user, issue, token_fields)
        return _envelope({"isRobot": False, "mute": [], **user, "id": subject, "__v": 0,
                          "appID": APP_ID, "updatedAt": _iso(clock.now()), **token_fields})

    def _on_batch_upsert(self, call):
        rows = self._admin_body(call).get("data")
        if not isinstance(rows, list):
            raise self._invalid("data must be an array")
        for write in [self._profile_changes(row) for row in rows]:
            self._write(*write)
        return _envelope({"count": len(rows)})

    def _on_bind(self, call, subject):
        body = self._admin_body(call)
        user = self._user(subject)
        if self.assumed.bind_needs_date and body.get("expirationDate") is None:
            raise self._invalid("Missing required field: expirationDate")
        token = self._keep_token(user, *self._binding(subject, body))
        if self.assumed.bare_replies:
            return {**self._bare(user, False, self._dated(token)), "updatedAt": _iso(clock.now())}
        return _envelope({**self._record(token), "client": subject})

    def _on_revoke(self, call, subject):
        only = self._admin_body(call).get("token")
        self._user(subject)
        if not only and self.assumed.empty_token == "refuse" and "token" in (call.json or ()):
            raise self._invalid("Invalid token")
        tokens = [token for token, credential in self.tokens.items()
                  if credential.subject == subject and (not only or token == only)]
        if only and not tokens:
            raise self.error(404, "Specified token not found for this client", "TOKEN_NOT_FOUND",
                             "flat")
        records = [{**self._record(token), "createdAt": _iso(self.tokens[token].issued),
                    "updatedAt": _iso(clock.now())} for token in tokens]
        for token in tokens:
            del self.tokens[token]
        if self.assumed.bare_replies:
            return {"success": True, "revokedTokens": len(tokens),
                    "message": f"{'Token' if only else 'All tokens'} revoked successfully"}
        return _envelope({"data": records} if self.assumed.revoked_tokens_in_reply else {})

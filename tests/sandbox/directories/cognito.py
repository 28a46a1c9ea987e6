"""An Amazon Cognito user pool, behind AWS Signature Version 4."""

import calendar
import copy
import hashlib
import hmac
import re
import time
from secrets import token_hex, token_urlsafe

from .. import clock
from ..vendor import OneOf, Refusal, locked
from ..wire import Reply
from .directory import Directory, present, rfc3339, uuid_of

AMZ_JSON = "application/x-amz-json-1.1"
TARGET = "AWSCognitoIdentityProviderService."
ENDPOINTS = {"AdminGetUser": "read", "ListUsers": "list", "AdminUpdateUserAttributes": "update",
             "AdminDisableUser": "disable", "AdminEnableUser": "enable"}
AUTHORIZATION = re.compile(
    r"AWS4-HMAC-SHA256 Credential=([^/]+)/([^,]+), ?SignedHeaders=([^,]+), ?Signature=(\w{64})")
FILTER = re.compile(r' *([\w:]+) *(\^?=) *"((?:[^"\\]|\\["\\])*)" *')
SEARCHABLE = ("username", "email", "phone_number", "name", "given_name", "family_name",
              "preferred_username", "sub")
TEXTS = ("name", "given_name", "family_name", "nickname", "picture", "locale", "email",
         "phone_number")
FLAGS = ("email_verified", "phone_number_verified")
FORMS = {"email": "[^@ ]+@[^@ ]+", "phone_number": r"\+[0-9]{4,15}",
         **dict.fromkeys(FLAGS, "true|false")}
METADATA = ("Username", "Enabled", "UserStatus", "UserCreateDate", "UserLastModifiedDate")


def signature(secret, scope, stamp, call, signed):
    """The signature of a call without a query, over these headers."""
    canonical = "\n".join([
        call.method, call.path, "",
        *(f"{name}:{' '.join(call.headers.get(name, '').split())}" for name in signed), "",
        ";".join(signed), hashlib.sha256(call.body).hexdigest()])
    key = f"AWS4{secret}".encode()
    for part in scope.split("/"):
        key = hmac.digest(key, part.encode(), "sha256")
    text = f"AWS4-HMAC-SHA256\n{stamp}\n{scope}\n{hashlib.sha256(canonical.encode()).hexdigest()}"
    return hmac.digest(key, text.encode(), "sha256").hex()


class Cognito(Directory):
    """A user is a flat dict of their attributes and of METADATA.

    Set `session_token` to make the credentials temporary ones. `billed` holds the ids of the users
    whom a call has made count as monthly active.
    """

    TYPE = "cognito"
    ID_FIELD = "sub"
    ASSUMPTIONS = {
        **Directory.ASSUMPTIONS,
        # What stands before an error's name in `__type`.
        "error_prefix": OneOf("", "com.amazonaws.cognito.identity.idp.model#"),
        # ListUsers looks at this many users in one call, so a page may be short or empty.
        "scanned_per_call": None,
    }
    MORE_ENDPOINTS = tuple(ENDPOINTS.values())
    FILTERS = ("email", "phone_number", "preferred_username")
    CHANGES = {
        "name": 'Rhea "R" Lapwing', "given_name": "Rhea", "family_name": "Lapwing",
        "nickname": "Ree", "locale": "cy", "picture": "https://example.com/rhea.png",
        "email": "rhea@example.org", "phone_number": "+15550109999"}
    CLEARABLE = ("name", "nickname", "picture", "phone_number")
    LARGEST_PAGE = 60

    def set_up(self):
        self.region = "eu-west-2"
        self.user_pool = f"{self.region}_{token_hex(4)}"
        self.access_key_id = "AKIA" + token_hex(8).upper()
        self.secret_access_key = f"{token_hex(9)}/+{token_hex(10)}"
        self.session_token = None
        self.billed = set()
        self._page_tokens, self._frozen = {}, None

    def provider_settings(self):
        return {"type": self.TYPE, **{name: getattr(self, name) for name in (
            "region", "user_pool", "access_key_id", "secret_access_key", "session_token")}}

    def wrong_settings(self):
        return self.settings(secret_access_key=token_hex(20))

    def app_secrets(self):
        return list(filter(None, [self.secret_access_key, self.session_token]))

    def describe(self, someone):
        return {
            "Username": f"user{someone.number}", "Enabled": True, "UserStatus": "CONFIRMED",
            "UserCreateDate": someone.created + 0.25, "UserLastModifiedDate": someone.active + 0.5,
            "custom:tax_id": someone.digest[40:], "sub": uuid_of(someone), "email": someone.email,
            "email_verified": str(someone.female).lower(), "given_name": someone.given_name,
            "family_name": someone.family_name, "nickname": someone.nickname}

    def normalized(self, user):
        return present({
            **{name: user.get(name) for name in TEXTS},
            **{name: user[name] == "true" for name in FLAGS if name in user},
            "preferred_username": user["Username"],
            "status": "active" if user["Enabled"] else "inactive",
            "created_at": rfc3339(user["UserCreateDate"], "milliseconds"),
            "updated_at": rfc3339(user["UserLastModifiedDate"], "milliseconds"),
            "attributes": {"user_status": user["UserStatus"]}})

    def set_contacts(self, user, email, phone_number):
        user.update(email=email, phone_number=phone_number, phone_number_verified="true")

    @locked
    def disable(self, user):
        self.update_user(user, Enabled=False)

    def private_values(self, user):
        return [user["custom:tax_id"]]

    def other_names(self, user):
        return [user["Username"], user["email"]]

    @locked
    def lag(self):
        """From now on, ListUsers shows the users as they are at this moment."""
        self._frozen = copy.deepcopy(list(self.users.values()))

    def error(self, status, message, kind="InvalidParameterException"):
        return Refusal(status, {"__type": self.assumed.error_prefix + kind, "message": message},
                       {"Content-Type": AMZ_JSON, "x-amzn-ErrorType": kind + ":"})

    def throttled(self):
        return self.error(400, "Too many requests", "TooManyRequestsException")

    def route(self, call):
        target = call.headers.get("x-amz-target", "")
        if (call.method, call.target) == ("POST", "/") and target.startswith(TARGET):
            if endpoint := ENDPOINTS.get(target.removeprefix(TARGET)):
                return endpoint, []
        return "unknown", [400]

    def _on_unknown(self, call, status):
        raise self.error(status, "", "UnknownOperationException")

    def _check_signature(self, call):
        match = AUTHORIZATION.fullmatch(call.headers.get("authorization", ""))
        if not match:
            raise self.error(
                400, "Missing Authentication Token", "MissingAuthenticationTokenException")
        key_id, scope, signed = match[1], match[2], match[3].split(";")
        if (key_id, call.headers.get("x-amz-security-token")) != (
                self.access_key_id, self.session_token):
            raise self.error(400, "The security token included in the request is invalid.",
                             "UnrecognizedClientException")
        stamp = call.headers.get("x-amz-date", "")
        required = {"host", *(name for name in call.headers if name.startswith("x-amz-"))}
        if not re.fullmatch(r"\d{8}T\d{6}Z", stamp) or not required.issubset(signed):
            raise self.error(400, "A header is not signed.", "IncompleteSignatureException")
        # A signer may read the system's clock, which a test cannot move.
        moment = calendar.timegm(time.strptime(stamp, "%Y%m%dT%H%M%SZ"))
        if min(abs(moment - clock.now()), abs(moment - time.time())) > 300:
            raise self.error(400, "Signature expired", "InvalidSignatureException")
        if scope != f"{stamp[:8]}/{self.region}/cognito-idp/aws4_request" or match[4] != signature(
                self.secret_access_key, scope, stamp, call, sorted(signed)):
            raise self.error(400, "The request signature we calculated does not match the "
                             "signature you provided.", "InvalidSignatureException")

    def _body(self, call, **types):
        self._check_signature(call)
        if call.media_type != AMZ_JSON:
            raise self.error(400, "", "UnknownOperationException")
        body = call.json
        if not isinstance(body, dict) or not all(
                isinstance(body[name], kind) for name, kind in types.items() if name in body):
            raise self.error(400, "A member is of the wrong type.", "SerializationException")
        if body.get("UserPoolId") != self.user_pool:
            raise self.error(400, f"User pool {body.get('UserPoolId')} does not exist.",
                             "ResourceNotFoundException")
        return body

    def _find(self, body):
        """`sub` stands for the name only of a local user, not of one from another provider."""
        name = body.get("Username", "")
        if not re.fullmatch(r"\S{1,128}", name):
            raise self.error(400, "1 validation error detected: Value at 'username' failed to "
                             "satisfy constraint")
        for user in self.users.values():
            if name in self.other_names(user) or (
                    name == user.subject and user["UserStatus"] != "EXTERNAL_PROVIDER"):
                return user
        raise self.error(400, "User does not exist.", "UserNotFoundException")

    @staticmethod
    def _view(user, member):
        return {**{name: user[name] for name in METADATA}, member: [
            {"Name": name, "Value": value} for name, value in user.items() if name not in METADATA]}

    def finish(self, call, reply):
        if isinstance(reply.body, dict):
            reply.headers["Content-Type"] = AMZ_JSON

    def _on_read(self, call):
        user = self._find(self._body(call, Username=str))
        self.billed.add(user.subject)
        return self._view(user, "UserAttributes")

    def _parse(self, text):
        """A filter as a function of a user."""
        if not text:
            return lambda user: True
        match = FILTER.fullmatch(text)
        if not match or len(text) > 256:
            raise self.error(400, "Error while parsing filter.")
        if match[1] not in SEARCHABLE:
            raise self.error(400, f"Invalid search attribute: {match[1]}")
        name, fold = ("Username", str) if match[1] == "username" else (match[1], str.lower)
        value = fold(re.sub(r"\\(.)", r"\1", match[3]))
        if match[2] == "=":
            return lambda user: fold(user.get(name, "")) == value
        return lambda user: fold(user.get(name, "")).startswith(value)

    def _on_list(self, call):
        body = self._body(call, Limit=int, Filter=str, PaginationToken=str)
        limit, text, after = body.get("Limit", 60), body.get("Filter", ""), 0
        if not 0 <= limit <= 60:
            raise self.error(400, "1 validation error detected: Value at 'limit' failed to "
                             "satisfy constraint: Member must have value less than or equal to 60")
        if "PaginationToken" in body:
            its_filter, after = self._page_tokens.get(body["PaginationToken"], (None, 0))
            if its_filter != text:
                raise self.error(400, "Invalid pagination token.")
        matches = self._parse(text)
        left = [user for user in self._frozen or self.users.values() if user.number > after]
        scanned = left[:self.assumed.scanned_per_call]
        page = list(filter(matches, scanned))[:limit or 60]
        reply = {"Users": [self._view(user, "Attributes") for user in page]}
        last = page[-1] if len(page) == (limit or 60) else scanned and scanned[-1]
        if left and last is not left[-1]:
            reply["PaginationToken"] = token = f"CAIS{token_urlsafe(300)}+/=="
            self._page_tokens[token] = (text, last.number)
        return reply

    def _on_update(self, call):
        body = self._body(call, Username=str, UserAttributes=list)
        user, changes = self._find(body), {}
        if not body.get("UserAttributes"):
            raise self.error(400, "Value at 'userAttributes' must not be empty")
        for pair in body["UserAttributes"]:
            name, value = pair.get("Name"), pair.get("Value")
            if not isinstance(name, str) or not isinstance(value, str):
                raise self.error(400, "A member is of the wrong type.", "SerializationException")
            if name not in (*TEXTS, *FLAGS, "custom:tax_id"):
                raise self.error(400, f"user.{name}: Attribute does not exist in the schema.")
            if value and not re.fullmatch(FORMS.get(name, "(?s).{1,2048}"), value):
                raise self.error(400, f"Invalid {name} format.")
            changes[name] = value
        if any(other is not user and other["email"] == changes.get("email")
               for other in self.users.values()):
            raise self.error(400, "An account with the given email already exists.",
                             "AliasExistsException")
        for name in ("email", "phone_number"):
            if changes.get(name, user.get(name)) != user.get(name):
                changes.setdefault(name + "_verified", changes[name] and "false")
        self.update_user(user, **changes, UserLastModifiedDate=int(clock.now()) + 0.125)
        for name in [name for name, value in changes.items() if not value]:
            del user[name]
        self.billed.add(user.subject)
        return {}

    def _on_disable(self, call):
        self.update_user(self._find(self._body(call, Username=str)), Enabled=False)
        return Reply(200, b"", {"Content-Type": AMZ_JSON})

    def _on_enable(self, call):
        self.update_user(self._find(self._body(call, Username=str)), Enabled=True)
        return {}

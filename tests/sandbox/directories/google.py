"""What Google's APIs share: a service account, the JWT grant, and the form of errors."""

import json
from secrets import token_hex

from .. import clock, keys
from ..vendor import Refusal
from .directory import Directory, form_of, verified_jwt

JWT_BEARER = "urn:ietf:params:oauth:grant-type:jwt-bearer"
TOKEN_URL = "https://oauth2.googleapis.com/token"
SCOPE_PREFIX = "https://www.googleapis.com/auth/"
STATUS_NAMES = {400: "INVALID_ARGUMENT", 401: "UNAUTHENTICATED", 403: "PERMISSION_DENIED",
                404: "NOT_FOUND", 429: "RESOURCE_EXHAUSTED"}
CLOCK_SKEW = 300


def grant_error(status, error, description):
    return Refusal(status, {"error": error, "error_description": description})


class GoogleApi(Directory):
    """An API that takes the access tokens of one service account."""

    USES_TOKEN = True

    def set_up(self):
        self.project = "demo-" + token_hex(4)
        self.client_email = f"idmux@{self.project}.iam.gserviceaccount.com"
        self.key, self.key_id = keys.rsa_key("service account"), token_hex(20)

    def service_account(self, key=None):
        """The text of the key file that Google's console gives out."""
        return json.dumps({
            "type": "service_account", "project_id": self.project, "private_key_id": self.key_id,
            "private_key": keys.private_text(key or self.key), "client_email": self.client_email,
            "client_id": "104729000000000000001", "token_uri": self.origin + "/token",
            "universe_domain": "googleapis.com"}, indent=2)

    def wrong_settings(self):
        return self.settings(service_account=self.service_account(keys.rsa_key("stranger")))

    def app_secrets(self):
        return keys.private_text(self.key).splitlines()[2:-2]

    def error(self, status, message, reason="invalid"):
        return Refusal(status, {"error": {
            "code": status, "message": message, "status": STATUS_NAMES.get(status, "UNKNOWN"),
            "errors": [{"message": message, "domain": "global", "reason": reason}]}})

    def check_delegation(self, claims, scopes):
        """Refuse a grant whose `sub` the service account may not act as."""
        raise NotImplementedError

    def _on_token(self, call):
        form = form_of(call)
        if form.get("grant_type") != JWT_BEARER:
            raise grant_error(400, "unsupported_grant_type", "Invalid grant_type")
        header, claims = verified_jwt(form.get("assertion", ""), self.key.public_key()) or ({}, {})
        if not claims or header.get("kid", self.key_id) != self.key_id:
            raise grant_error(400, "invalid_grant", "Invalid JWT Signature.")
        if claims.get("iss") != self.client_email:
            raise grant_error(400, "invalid_grant", "Invalid grant: account not found")
        if claims.get("aud") not in (TOKEN_URL, self.origin + "/token"):
            raise grant_error(400, "invalid_grant", "Invalid JWT: Failed audience check.")
        issued, expires = claims.get("iat"), claims.get("exp")
        if not (isinstance(issued, int) and isinstance(expires, int)
                and issued - CLOCK_SKEW <= clock.now() < expires <= issued + 3600):
            raise grant_error(400, "invalid_grant", "Invalid JWT: Token must be short-lived.")
        scopes = str(claims.get("scope", "")).split(" ")
        if not all(scope.startswith(SCOPE_PREFIX) for scope in scopes):
            raise grant_error(400, "invalid_scope", "Invalid OAuth scope provided.")
        scopes = [scope.removeprefix(SCOPE_PREFIX) for scope in scopes]
        self.check_delegation(claims, scopes)
        return self.token_reply(scopes)

    def authorize(self, call, *scopes):
        """The call needs a live token with any one of these scopes."""
        credential = self.live_token(call)
        if not credential:
            raise self.error(401, "Request had invalid authentication credentials.", "authError")
        if set(scopes).isdisjoint(credential.scopes):
            raise self.error(
                403, "Request had insufficient authentication scopes.", "insufficientPermissions")

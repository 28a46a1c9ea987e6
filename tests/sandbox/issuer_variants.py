"""OpenID and OAuth 2 providers that differ from standards.Issuer as well-known ones do."""

from secrets import token_hex

from . import clock, jose, keys
from .standards import Issuer, form_of
from .vendor import ABSENT, OneOf, Refusal
from .wire import Reply

LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"


class SigningIssuer(Issuer):
    """Signs its tokens with the newest of `signing_keys`, and publishes all of them."""

    ASSUMPTIONS = {**Issuer.ASSUMPTIONS, "userinfo": OneOf("json", "jwt", "none")}
    ROUTES = (*Issuer.ROUTES, ("GET", "/keys", "keys"))

    def set_up(self):
        super().set_up()
        self.signing_keys, self.seal = {}, self.sign
        self.rotate_key()

    def rotate_key(self, key=None, kid=None):
        self.signing_keys[kid or token_hex(4)] = key or jose.new_key()

    def sign(self, claims, **header):
        kid, key = list(self.signing_keys.items())[-1]
        claims = {name: value for name, value in claims.items() if value is not ABSENT}
        return jose.sign(key, claims, **{"kid": kid, **header})

    def logout_claims(self, **changes):
        now = int(clock.now())
        return {"iss": self.origin, "aud": self.client_id, "iat": now, "exp": now + 120,
                "jti": token_hex(8), "events": {LOGOUT_EVENT: {}}, **changes}

    def logout_token(self, **changes):
        return self.sign(self.logout_claims(**changes), typ="logout+jwt")

    def _on_discover(self, call):
        document = {"jwks_uri": self.origin + "/keys", **super()._on_discover(call)}
        if self.assumed.userinfo == "none":
            del document["userinfo_endpoint"]
        return document

    def _on_keys(self, call):
        return {"keys": [jose.public_jwk(key, kid) for kid, key in self.signing_keys.items()]}

    def _on_userinfo(self, call):
        user = super()._on_userinfo(call)
        if self.assumed.userinfo == "json":
            return user
        return Reply(200, self.seal({"iss": self.origin, "aud": self.client_id, **user}),
                     {"Content-Type": "application/jwt"})


class MultiTenantIssuer(SigningIssuer):
    """One set of endpoints for many issuers. enter() picks the tenant of the next ID tokens."""

    ROUTES = (*SigningIssuer.ROUTES,
              ("GET", r"/common/v2/\.well-known/openid-configuration", "discover"))

    def provider_settings(self):
        return {**super().provider_settings(), "issuer": self.origin + "/common/v2"}

    def issuer_of(self, tenant):
        return f"{self.origin}/{tenant}/v2"

    def enter(self, tenant):
        self.claims = {"iss": self.issuer_of(tenant), "tid": tenant}

    def _on_discover(self, call):
        return {**super()._on_discover(call), "issuer": self.issuer_of("{tenantid}"),
                **self.document}


class AssertionIssuer(SigningIssuer):
    """Takes only `private_key_jwt` (OpenID Connect Core, section 9), and each `jti` once."""

    ASSUMPTIONS = {**SigningIssuer.ASSUMPTIONS,
                   "audience": OneOf("token_endpoint", "issuer", "endpoint")}
    KEY_ID = "client-key"

    def set_up(self):
        super().set_up()
        self.client_key, self.accepted = jose.new_key(), []  # Each is a header and claims.

    def provider_settings(self):
        return {**super().provider_settings(), "client_secret": None, "key_id": self.KEY_ID,
                "private_key": keys.private_text(self.client_key)}

    def _check_jwt(self, token, issuer, audience):
        try:
            header, claims = jose.verify(self.client_key, token)
        except ValueError:
            raise Refusal(400, {"error": "invalid_client"})
        if not (header.get("kid") == self.KEY_ID and claims["aud"] == audience
                and (claims["iss"], claims["sub"]) == (issuer, self.client_id)
                and claims["iat"] <= clock.now() < claims["exp"] <= claims["iat"] + 300
                and all(claims["jti"] != seen["jti"] for _, seen in self.accepted)):
            raise Refusal(400, {"error": "invalid_client"})
        self.accepted.append((header, claims))

    def _authenticate(self, call):
        form = form_of(call)
        if ("authorization" in call.headers or "client_secret" in form
                or form.get("client_assertion_type") != ASSERTION_TYPE):
            raise Refusal(400, {"error": "invalid_client"})
        path = {"token_endpoint": "/token", "issuer": "", "endpoint": call.path}
        self._check_jwt(form["client_assertion"], self.client_id,
                        self.origin + path[self.assumed.audience])
        return form


class SignedSecretIssuer(AssertionIssuer):
    """Takes a JWT from the client's team as the posted `client_secret`, as Apple does."""

    TEAM = "TEAM012345"

    def provider_settings(self):
        return {**super().provider_settings(), "client_auth": "signed_client_secret",
                "assertion_issuer": self.TEAM}

    def _authenticate(self, call):
        form = form_of(call)
        if form.get("client_id") != self.client_id:
            raise Refusal(400, {"error": "invalid_client"})
        self._check_jwt(form.get("client_secret", ""), self.TEAM, self.origin)
        return form


class AccessTokenRevoker(Issuer):
    """Revokes a whole grant, but only by a parameter named `access_token`, as LINE does."""

    def _on_revoke(self, call):
        form = self._authenticate(call)
        if "access_token" not in form:
            raise self.error(400, "access_token is required")
        self.revoke_tokens(self.tokens[form["access_token"]].subject)
        return Reply(200)


class Forge(Issuer):
    """Plain OAuth 2 that lists a user's addresses apart from the profile, as GitHub does."""

    ROUTES = (*Issuer.ROUTES, ("GET", "/user", "userinfo"), ("GET", "/user/emails", "emails"))

    def set_up(self):
        super().set_up()
        self.emails = []

    def provider_settings(self):
        return {**super().provider_settings(), "issuer": None,
                "token_endpoint": self.origin + "/token",
                "userinfo_endpoint": self.origin + "/user"}

    def _on_emails(self, call):
        self._on_userinfo(call)
        return self.emails

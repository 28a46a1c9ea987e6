"""Debian's glewlwyd as an OpenID provider: a private instance with a database of its own."""

import base64
import contextlib
import hashlib
import secrets
import sqlite3
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from harness import assert_ok

from . import claimed_port, running
from .key_pair import new_key_pair

SCHEMA = Path("/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3")
CALLBACK = "https://app.example/callback"
CLIENT_ID = "shop"
ACCESS_LIFE = 3600

CONFIGURATION = """
bind_address = "127.0.0.1"
port = {port}
external_url = "http://127.0.0.1:{port}"
api_prefix = "api"
login_url = "login.html"
cookie_secure = 0
log_mode = "console"
log_level = "WARNING"
admin_scope = "g_admin"
profile_scope = "g_profile"
user_module_path = "/usr/lib/glewlwyd/user"
client_module_path = "/usr/lib/glewlwyd/client"
user_auth_scheme_module_path = "/usr/lib/glewlwyd/scheme"
plugin_module_path = "/usr/lib/glewlwyd/plugin"
database = {{ type = "sqlite3"; path = "{database}"; }}
"""


class Glewlwyd:
    """One client, and an issuer for each call of add_issuer()."""

    def __init__(self, http):
        self.http = http
        self._client_secret, self._password = secrets.token_hex(16), secrets.token_hex(8)
        self._admin = self._sign_in("admin", "password")  # The schema creates this account.
        self._administer("/api/client/", {
            "client_id": CLIENT_ID, "name": "Shop", "enabled": True, "confidential": True,
            "password": self._client_secret, "redirect_uri": [CALLBACK], "scope": [],
            "authorization_type": ["code", "refresh_token"],
            "token_endpoint_auth_method": ["client_secret_basic", "client_secret_post"]})

    def _sign_in(self, username, password):
        """The headers of a browser that has signed in."""
        reply = self.http.post("/api/auth/", json={"username": username, "password": password})
        assert reply.status == 200, reply
        return {"Cookie": reply.headers["Set-Cookie"].partition(";")[0]}

    def _administer(self, path, body):
        reply = self.http.post(path, json=body, headers=self._admin)
        assert reply.status == 200, reply

    def add_issuer(self, name, rotates):
        """Returns the settings of a provider for it."""
        issuer = f"{self.http.origin}/api/{name}"
        key, public = new_key_pair()
        self._administer("/api/mod/plugin/", {
            "module": "oidc", "name": name, "display_name": name, "enabled": True, "parameters": {
                "iss": issuer, "jwt-type": "rsa", "jwt-key-size": "256", "key": key, "cert": public,
                "subject-type": "public", "name-claim": "mandatory", "email-claim": "mandatory",
                "auth-type-code-enabled": True, "auth-type-refresh-enabled": True,
                "pkce-allowed": True, "code-duration": 600, "access-token-duration": ACCESS_LIFE,
                "refresh-token-duration": 14 * 86400, "refresh-token-rolling": True,
                "refresh-token-one-use": "always" if rotates else "never",
                "introspection-revocation-allowed": True,
                "introspection-revocation-allow-target-client": True}})
        return {"type": "oidc", "issuer": issuer, "client_id": CLIENT_ID,
                "client_secret": self._client_secret, "timeout": "30s"}

    def add_user(self):
        """Returns the user's name."""
        username = "user" + secrets.token_hex(4)
        self._administer("/api/user/", {
            "username": username, "password": self._password, "name": "Maren Holt", "enabled": True,
            "email": f"{username}@example.org", "scope": ["openid", "g_profile"]})
        return username

    def authorize(self, issuer, username):
        """What a new browser does. Returns the body for POST /sessions, without `provider`."""
        browser = self._sign_in(username, self._password)
        consent = self.http.put(f"/api/auth/grant/{CLIENT_ID}", json={"scope": "openid"},
                                headers=browser)
        assert consent.status == 200, consent

        verifier, nonce = secrets.token_urlsafe(48), secrets.token_urlsafe(8)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest())
        query = urlencode({
            "client_id": CLIENT_ID, "response_type": "code", "scope": "openid", "nonce": nonce,
            "redirect_uri": CALLBACK, "code_challenge": challenge.rstrip(b"="),
            "code_challenge_method": "S256"})
        # The login page adds g_continue when the user is done with it.
        reply = self.http.get(f"/api/{issuer}/auth?{query}&g_continue", headers=browser)
        code = dict(parse_qsl(urlsplit(reply.headers["Location"]).query))["code"]
        return {"code": code, "redirect_uri": CALLBACK, "code_verifier": verifier, "nonce": nonce}

    def refresh_tokens(self, issuer, username):
        """The hashes of those that the user's profile page shows as enabled."""
        reply = self.http.get(f"/api/{issuer}/token",
                              headers=self._sign_in(username, self._password))
        return {token["token_hash"] for token in assert_ok(reply) if token["enabled"]}

    def disable_refresh_token(self, issuer, username, token_hash):
        """As the user does on their profile page."""
        reply = self.http.delete(f"/api/{issuer}/token/{quote(token_hash, safe='')}",
                                 headers=self._sign_in(username, self._password))
        assert reply.status == 200, reply


@contextlib.contextmanager
def glewlwyd_server(directory):
    assert SCHEMA.exists(), "install glewlwyd, as `tests/run.sh slow` does"
    database, configuration = directory / "glewlwyd.db", directory / "glewlwyd.conf"
    with contextlib.closing(sqlite3.connect(database)) as connection:
        connection.executescript(SCHEMA.read_text())
    with claimed_port() as port:
        configuration.write_text(CONFIGURATION.format(port=port, database=database))
        with running(["glewlwyd", "--config-file", configuration], port, directory) as http:
            yield Glewlwyd(http)

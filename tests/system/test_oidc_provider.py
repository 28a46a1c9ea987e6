"""The oidc adapter against the real oidc-provider, through its login and consent pages."""

import base64
import hashlib
import re
import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

from harness import (
    Only, assert_ok, assert_problem, concurrently, default_config, run_idmux, wait_until,
    write_config)
from peers import CLIENT_SECRET, claimed_port, node_server
from peers.key_pair import new_key_pair

CALLBACK = "https://app.example/callback"
ALL_SCOPES = "openid offline_access profile email"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
NO_CACHE = {"Cache-Control": "no-cache"}
PRIVATE_KEY, PUBLIC_KEY = new_key_pair()


@pytest.fixture(scope="module")
def notified_address():
    """Where the provider sends its logout notices."""
    with claimed_port() as port:
        yield f"127.0.0.1:{port}"


@pytest.fixture(scope="module")
def peer(tmp_path_factory, notified_address):
    with node_server("oidc.js", tmp_path_factory.mktemp("oidc"), CLIENT_PUBLIC_KEY=PUBLIC_KEY,
                     GATEWAY=f"http://{notified_address}") as server:
        yield server


def providers(peer, secret=CLIENT_SECRET, key=PRIVATE_KEY):
    common = {"type": "oidc", "issuer": peer.origin, "timeout": "30s"}
    return {
        "basic": {**common, "client_id": "basic", "client_secret": secret},
        "post": {**common, "client_id": "post", "client_secret": secret,
                 "client_auth": "client_secret_post"},
        "public": {**common, "client_id": "public"},
        "key": {**common, "client_id": "key", "private_key": key},
        **{name: {**common, "client_id": name, "client_secret": secret}
           for name in ("jwt_userinfo", "by_sid", "by_sub")}}


def browse(peer, cookies, url, form=None):
    """Gets a page or posts a form, and keeps the cookies."""
    path = url.removeprefix(peer.origin)
    headers = {"Cookie": "; ".join(map("=".join, cookies.items()))}
    if form:
        reply = peer.post(path, body=urlencode(form), headers={**headers, **FORM})
    else:
        reply = peer.get(path, headers=headers)
    cookies.update(line.partition(";")[0].split("=", 1)
                   for line in reply.headers.get_all("Set-Cookie", ()))
    return reply


def authorize(peer, client, account, scope=ALL_SCOPES, cookies=None):
    """What a new browser does. Returns the body for POST /sessions."""
    verifier, nonce = secrets.token_urlsafe(32), secrets.token_urlsafe(8)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
    cookies = {} if cookies is None else cookies
    answers = iter([{"prompt": "login", "login": account}, {"prompt": "consent"}])
    url = "/auth?" + urlencode({
        "client_id": client, "response_type": "code", "scope": scope, "prompt": "consent",
        "redirect_uri": CALLBACK, "nonce": nonce, "code_challenge": challenge,
        "code_challenge_method": "S256"})
    while not url.startswith(CALLBACK):
        reply = browse(peer, cookies, url, next(answers) if "/interaction/" in url else None)
        assert reply.status == 303, reply
        url = reply.headers["Location"]
    return {"provider": client, "code": dict(parse_qsl(urlsplit(url).query))["code"],
            "redirect_uri": CALLBACK, "code_verifier": verifier, "nonce": nonce}


def issued(peer):
    return peer.get("/test/issued").json


def as_client(peer, path, token):
    form = {"token": token, "client_id": "post", "client_secret": CLIENT_SECRET}
    return assert_ok(peer.post(path, body=urlencode(form), headers=FORM))


def is_active(peer, token):
    return as_client(peer, "/token/introspection", token)["active"]


class Device:
    """A browser that has logged in at the provider, and its session at the gateway."""

    def __init__(self, peer, api, client, account, scope=ALL_SCOPES):
        self.peer, self.api, self.cookies = peer, api, {}
        body = authorize(peer, client, account, scope, self.cookies)
        self.token = assert_ok(api.post("/sessions", json=body), 201)["token"]
        self.tokens = issued(peer)[-1]

    def me(self):
        return self.api.get("/users/me", token=self.token, headers=NO_CACHE)

    def refresh(self):
        assert_ok(self.peer.delete("/test/access-tokens/" + self.tokens["access_token"]), 204)
        assert_ok(self.me())
        self.tokens = issued(self.peer)[-1]
        assert self.tokens["grant"] == "refresh_token"

    def has_live_grant(self):
        return is_active(self.peer, self.tokens["refresh_token"])

    def assert_ended(self):
        assert_problem(self.api.get("/auth", token=self.token), 401, "invalid_user_token")

    def log_out_at_provider(self):
        """The provider answers once the gateway has answered its notice."""
        before = self.peer.get("/test/notices").json
        page = browse(self.peer, self.cookies, "/session/end").text
        form = {"xsrf": re.search(r'name="xsrf" value="(\w+)"', page)[1], "logout": "yes"}
        assert browse(self.peer, self.cookies, "/session/end/confirm", form).status == 303
        assert self.peer.get("/test/notices").json == [*before, "accepted"]


def test_each_kind_of_client_logs_in_reads_and_logs_out(peer, start_gateway):
    api = start_gateway(providers=Only(providers(peer))).api
    for name in providers(peer):
        assert_problem(api.get(f"/users/{name}:ines"), 403, "consent_required")
        reply = api.post("/sessions", json=authorize(peer, name, "ines"))
        session, tokens = assert_ok(reply, 201), issued(peer)[-1]
        assert session["user"] == {
            "id": f"{name}:ines", "provider": name, "subject": "ines", "name": "Ines Okafor",
            "nickname": "小鹭", "email": "ines@example.org", "email_verified": True,
            "locale": "pt-PT", "groups": ["staff"], "updated_at": "2023-11-14T22:13:20Z",
            "attributes": {"team": "maps"}}

        for read in (api.get(f"/users/{name}:ines", headers=NO_CACHE),
                     api.get("/users/me", token=session["token"]),
                     api.get(f"/users/me?provider={name}", token=tokens["access_token"])):
            assert assert_ok(read) == session["user"]
        assert api.get("/auth", token=session["token"]).headers["X-User-Id"] == f"{name}:ines"

        assert peer.get("/me", key=tokens["access_token"]).status == 200
        assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
        assert peer.get("/me", key=tokens["access_token"]).status == 401
        assert not is_active(peer, tokens["refresh_token"])
        assert_problem(api.get(f"/users/{name}:ines"), 403, "consent_required")
        assert_problem(api.get(f"/users/me?provider={name}", token=tokens["access_token"]),
                       401, "invalid_user_token")


def test_a_code_is_bound_to_its_login(peer, start_gateway):
    api = start_gateway(providers=Only(providers(peer))).api
    for change in ({"code_verifier": "x" * 43}, {"code_verifier": None}, {"nonce": "another"},
                   {"nonce": None}, {"redirect_uri": CALLBACK + "2"}, {"provider": "post"},
                   {"code": "made-up"}):
        body = {name: value for name, value in
                {**authorize(peer, "basic", "omar"), **change}.items() if value}
        assert_problem(api.post("/sessions", json=body), 400, "invalid_grant")
    assert_problem(api.get("/users/basic:omar"), 403, "consent_required")

    body = authorize(peer, "basic", "omar")
    assert_ok(api.post("/sessions", json=body), 201)
    assert_problem(api.post("/sessions", json=body), 400, "invalid_grant")


def test_two_replicas_rotate_one_refresh_token(peer, start_gateway, redis_server):
    """This server ends the whole grant when a refresh token is used twice."""
    first = start_gateway(providers=Only(providers(peer)), redis=redis_server)
    replicas = [first.api, start_gateway(providers=Only(providers(peer)), redis=redis_server).api]
    session = assert_ok(first.api.post("/sessions", json=authorize(peer, "post", "tove")), 201)

    for _ in range(2):
        before = issued(peer)
        assert_ok(peer.delete("/test/access-tokens/" + before[-1]["access_token"]), 204)
        for reply in concurrently(
                12, lambda n: replicas[n % 2].get("/users/post:tove", headers=NO_CACHE)):
            assert_ok(reply)
        (renewal,) = issued(peer)[len(before):]
        assert renewal["grant"] == "refresh_token"
        assert renewal["refresh_token"] != before[-1]["refresh_token"]

    as_client(peer, "/token/revocation", renewal["refresh_token"])
    assert_problem(first.api.get("/users/post:tove", headers=NO_CACHE), 403, "consent_required")
    assert_problem(first.api.get("/auth", token=session["token"]), 401, "invalid_user_token")


def test_each_device_has_its_own_grant(peer, start_gateway, redis_server):
    api = start_gateway(providers=Only(providers(peer)), redis=redis_server).api
    laptop = Device(peer, api, "basic", "noor")
    phone = Device(peer, api, "basic", "noor", scope="openid offline_access")
    for device in laptop, phone:
        device.refresh()
    assert assert_ok(laptop.me())["groups"] == ["staff"]
    assert "groups" not in assert_ok(phone.me())
    assert assert_ok(api.get("/users/basic:noor", headers=NO_CACHE))["groups"] == ["staff"]

    assert_ok(api.delete("/sessions/current", token=phone.token), 204)
    phone.assert_ended()
    assert not phone.has_live_grant()
    laptop.refresh()

    tablet = Device(peer, api, "basic", "noor")
    assert_ok(api.delete("/users/basic:noor/sessions"), 204)
    for device in laptop, tablet:
        device.assert_ended()
        assert not device.has_live_grant()


def test_a_device_that_is_revoked_at_the_provider_stays_out(peer, start_gateway, clock):
    api = start_gateway(providers=Only(providers(peer)), cache={"profile_ttl": "1m"}).api
    laptop, phone = (Device(peer, api, "post", "edda") for _ in range(2))
    as_client(peer, "/token/revocation", phone.tokens["refresh_token"])

    # The profile is now stale, and would still be served if the refusal passed for an outage.
    clock.advance(60)
    assert api.get("/auth", token=phone.token).status == 401
    laptop.refresh()

    assert_ok(Device(peer, api, "post", "edda").me())
    phone.assert_ended()


@pytest.fixture
def notified(peer, start_gateway, redis_server, notified_address):
    """The client of a replica that is not the one that gets the logout notices."""
    settings = {"providers": Only(providers(peer)), "redis": redis_server}
    start_gateway(listen=notified_address, **settings)
    return start_gateway(**settings).api


def wait_until_logged_out(*devices):
    """A grant with offline_access outlives the provider's session, until the gateway revokes it."""
    for device in devices:
        wait_until(lambda: device.api.get("/auth", token=device.token).status == 401,
                   what="the session to end")
        wait_until(lambda: not device.has_live_grant(), what="the grant to be revoked")


def test_a_logout_notice_with_a_sid_ends_that_device(peer, notified):
    laptop, phone = (Device(peer, notified, "by_sid", "ravi") for _ in range(2))
    phone.refresh()
    phone.log_out_at_provider()
    wait_until_logged_out(phone)
    laptop.refresh()


def test_a_logout_notice_without_a_sid_ends_all_of_the_user(peer, notified):
    laptop, phone = (Device(peer, notified, "by_sub", "ravi") for _ in range(2))
    others = Device(peer, notified, "by_sub", "sana"), Device(peer, notified, "by_sid", "ravi")
    phone.log_out_at_provider()
    wait_until_logged_out(phone, laptop)
    for device in *others, Device(peer, notified, "by_sub", "ravi"):
        assert_ok(device.me())


def test_a_private_key_signs_each_request_anew(peer, start_gateway):
    """This server accepts each assertion only once."""
    api = start_gateway(providers=Only(providers(peer))).api
    device = Device(peer, api, "key", "yara")
    for _ in range(2):
        device.refresh()

    api = start_gateway(providers=Only(providers(peer, key=new_key_pair()[0]))).api
    assert_problem(api.post("/sessions", json=authorize(peer, "key", "yara")),
                   502, "provider_misconfigured")


def test_userinfo_may_be_a_jwt(peer, start_gateway):
    api = start_gateway(providers=Only(providers(peer))).api
    device = Device(peer, api, "jwt_userinfo", "lior")
    access_token = device.tokens["access_token"]
    assert peer.get("/me", key=access_token).media_type == "application/jwt"

    # No ID token comes with the provider's own token, so the claims can only be userinfo's.
    user = assert_ok(api.get("/users/me?provider=jwt_userinfo", token=access_token))
    assert (user["email"], user["attributes"]) == ("lior@example.org", {"team": "maps"})
    assert assert_ok(device.me()) == user


def test_the_probe_tells_a_wrong_secret(peer, tmp_path):
    def probe(settings):
        file = write_config(tmp_path / "idmux.yaml", default_config(settings))
        return run_idmux("check", "-c", file, "--probe")

    good = probe(providers(peer))
    assert (good.returncode, good.stdout.count("(oidc): ok")) == (0, 7), good.stdout
    bad = probe(providers(peer, "not-the-secret", new_key_pair()[0]))
    assert (bad.returncode, bad.stdout.count("refuses the gateway's credentials")) == (1, 6)

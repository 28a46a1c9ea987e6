"""The oidc adapter against the real oidc-provider, through its login and consent pages."""

import base64
import hashlib
import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

from harness import (
    Only, assert_ok, assert_problem, concurrently, default_config, run_idmux, write_config)
from peers import CLIENT_SECRET, node_server

CALLBACK = "https://app.example/callback"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
NO_CACHE = {"Cache-Control": "no-cache"}


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with node_server("oidc.js", tmp_path_factory.mktemp("oidc")) as server:
        yield server


def providers(peer, secret=CLIENT_SECRET):
    common = {"type": "oidc", "issuer": peer.origin, "timeout": "30s"}
    return {
        "basic": {**common, "client_id": "basic", "client_secret": secret},
        "post": {**common, "client_id": "post", "client_secret": secret,
                 "client_auth": "client_secret_post"},
        "public": {**common, "client_id": "public"}}


def authorize(peer, client, account, scope="openid offline_access profile email"):
    """What a browser does. Returns the body for POST /sessions."""
    verifier, nonce = secrets.token_urlsafe(32), secrets.token_urlsafe(8)
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
    cookies, answers = {}, iter([{"prompt": "login", "login": account}, {"prompt": "consent"}])
    url = "/auth?" + urlencode({
        "client_id": client, "response_type": "code", "scope": scope, "prompt": "consent",
        "redirect_uri": CALLBACK, "nonce": nonce, "code_challenge": challenge,
        "code_challenge_method": "S256"})
    while not url.startswith(CALLBACK):
        path = url.removeprefix(peer.origin)
        headers = {"Cookie": "; ".join(map("=".join, cookies.items()))}
        if path.startswith("/interaction/"):
            reply = peer.post(path, body=urlencode(next(answers)), headers={**headers, **FORM})
        else:
            reply = peer.get(path, headers=headers)
        assert reply.status == 303, reply
        cookies.update(line.partition(";")[0].split("=", 1)
                       for line in reply.headers.get_all("Set-Cookie", ()))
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


def test_the_probe_tells_a_wrong_secret(peer, tmp_path):
    def probe(settings):
        file = write_config(tmp_path / "idmux.yaml", default_config(settings))
        return run_idmux("check", "-c", file, "--probe")

    good = probe(providers(peer))
    assert (good.returncode, good.stdout.count("(oidc): ok")) == (0, 3), good.stdout
    bad = probe(providers(peer, "not-the-secret"))
    assert (bad.returncode, bad.stdout.count("refuses the gateway's credentials")) == (1, 2)

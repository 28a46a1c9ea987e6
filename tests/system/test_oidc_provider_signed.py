"""private_key_jwt and signed userinfo against the real oidc-provider."""

import json

import pytest

from harness import assert_ok
from harness.oidc_steps import check, my_fields, only_sso
from peers import node_server
from sandbox import jose, keys
from system.test_oidc_provider import authorize, issued

CLIENT_KEY = keys.rsa_key("merchant")


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with node_server("oidc_signed.js", tmp_path_factory.mktemp("oidc"),
                     CLIENT_JWK=json.dumps(jose.public_jwk(CLIENT_KEY, "first"))) as server:
        yield server


def settings(peer, key=CLIENT_KEY):
    return {"type": "oidc", "issuer": peer.origin, "timeout": "30s", "client_id": "sso",
            "private_key": keys.private_text(key), "key_id": "first"}


def test_a_login_a_refresh_and_a_logout(peer, start_gateway):
    api = start_gateway(**only_sso(settings(peer))).api
    session = assert_ok(api.post("/sessions", json=authorize(peer, "sso", "ines")), 201)
    first = issued(peer)[-1]["access_token"]
    assert peer.get("/me", key=first).headers["Content-Type"].startswith("application/jwt")

    assert_ok(peer.delete("/test/access-tokens/" + first), 204)
    assert my_fields(api, session) == {
        "name": "Ines Okafor", "email": "ines@example.org", "email_verified": True}

    second = issued(peer)[-1]["access_token"]
    assert peer.get("/me", key=second).status == 200
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert peer.get("/me", key=second).status == 401


def test_the_probe_tells_a_wrong_key(peer, tmp_path):
    done = check(tmp_path, {"good": settings(peer), "bad": settings(peer, keys.rsa_key("wallet"))},
                 "--probe")
    assert "good (oidc): ok" in done.stdout
    assert "bad (oidc): FAILED: The provider refuses the gateway's credentials" in done.stdout

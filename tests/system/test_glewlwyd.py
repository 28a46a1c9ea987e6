"""Sessions on Debian's glewlwyd, which refuses a refresh token with a 400 that has no body.

The gateway's clock starts behind glewlwyd's by the life of an access token. Putting it right makes
the gateway refresh, without a wait for a token to expire.
"""

import socket

import pytest

from harness import Only, assert_ok, assert_problem
from harness.steps import NO_CACHE
from peers.glewlwyd import ACCESS_LIFE, glewlwyd_server


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with glewlwyd_server(tmp_path_factory.mktemp("glewlwyd")) as server:
        yield server


@pytest.fixture(scope="module", params=["keeping", "rotating"])
def issuer(request, peer):
    """The name and the settings of an issuer that keeps or rotates its refresh tokens."""
    return request.param, peer.add_issuer(request.param, rotates=request.param == "rotating")


class Account:
    """A new user, as the gateway and as glewlwyd see them."""

    def __init__(self, peer, issuer, api):
        self.peer, self.issuer, self.api = peer, issuer, api
        self.username = peer.add_user()

    def refresh_tokens(self):
        return self.peer.refresh_tokens(self.issuer, self.username)

    def log_in(self):
        """The session's token, and the hash of the refresh token that glewlwyd gave for it."""
        before = self.refresh_tokens()
        body = {"provider": "sso", **self.peer.authorize(self.issuer, self.username)}
        session = assert_ok(self.api.post("/sessions", json=body), 201)
        assert session["user"]["email"] == f"{self.username}@example.org"
        self.path = "/users/" + session["user"]["id"]
        (refresh_token,) = self.refresh_tokens() - before
        return session["token"], refresh_token


@pytest.fixture
def gateway(start_gateway, redis_server, issuer, clock):
    clock.advance(-ACCESS_LIFE)
    return start_gateway(providers=Only(sso=issuer[1]), redis=redis_server)


@pytest.fixture
def account(peer, issuer, api):
    return Account(peer, issuer[0], api)


def assert_works(api, token):
    assert assert_ok(api.get("/users/me", token=token, headers=NO_CACHE))["name"] == "Maren Holt"
    assert_ok(api.get("/auth", token=token))


def assert_ended(api, token):
    assert_problem(api.get("/auth", token=token), 401, "invalid_user_token")


def test_it_listens_on_one_loopback_address_only(peer):
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", peer.http.port))


def test_each_device_logs_out_by_itself(api, account):
    phone, _ = account.log_in()
    laptop, laptop_refresh = account.log_in()

    assert_ok(api.delete("/sessions/current", token=phone), 204)
    assert account.refresh_tokens() == {laptop_refresh}
    assert_ended(api, phone)
    assert_works(api, laptop)
    assert_ok(api.get(account.path, headers=NO_CACHE))

    assert_ok(api.delete("/sessions/current", token=laptop), 204)
    assert account.refresh_tokens() == set()
    assert_problem(api.get(account.path), 403, "consent_required")


def test_refreshed_tokens_are_revoked_with_their_sessions(gateway, api, account, clock):
    tokens = [account.log_in()[0] for _ in range(2)]
    clock.advance(ACCESS_LIFE)
    for token in tokens:
        assert_works(api, token)
    assert gateway.metrics()("idmux_token_renewals_total", result="ok") == 2
    assert len(account.refresh_tokens()) == 2

    assert_ok(api.delete(account.path + "/sessions"), 204)
    assert account.refresh_tokens() == set()
    for token in tokens:
        assert_ended(api, token)


def test_a_device_that_is_revoked_at_the_provider_stays_out(peer, api, account, clock):
    phone, phone_refresh = account.log_in()
    laptop, _ = account.log_in()
    peer.disable_refresh_token(account.issuer, account.username, phone_refresh)

    # The profile is now stale, and would still be served if the refusal passed for an outage.
    clock.advance(ACCESS_LIFE)
    assert api.get("/auth", token=phone).status == 401
    assert_works(api, laptop)

    again, _ = account.log_in()
    assert_works(api, again)
    assert_ended(api, phone)

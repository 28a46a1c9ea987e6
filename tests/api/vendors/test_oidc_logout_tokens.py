"""Which back-channel logout tokens are believed, and the cache of the keys that verify them."""

from contextlib import closing

import pytest

from harness import assert_ok, assert_problem, concurrently, in_background
from harness.oidc_steps import auth_status, new_session, only_sso, read_me, send_logout_token
from sandbox import ABSENT, faults, jose, keys
from sandbox.issuer_variants import LOGOUT_EVENT, SigningIssuer

FETCH_BURST, FETCH_PERIOD, KEYS_FRESH_FOR = 3, 10, 900


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(SigningIssuer)


@pytest.fixture
def start(start_gateway, issuer):
    return lambda **changes: start_gateway(**only_sso(issuer.settings(**changes)))


def notify(gateway, issuer, token=None):
    """Sends a token on a new connection, which no jump of the clock can have made idle."""
    with closing(gateway.client()) as api:
        return send_logout_token(api, token or issuer.logout_token(sub="nobody"))


def with_unknown_key(issuer):
    return jose.sign(jose.new_key(), issuer.logout_claims(sub="nobody"), kid="unknown")


def test_a_genuine_token_ends_what_it_names(start, issuer, clock):
    api, user = start().api, issuer.add_user()
    issuer.rotate_key(keys.rsa_key("wallet"))
    for changes, header, statuses in [
        ({"sub": user.subject}, {}, [401, 401]),
        ({"sid": "s1"}, {"typ": "JWT", "alg": "PS256"}, [200, 401]),
        ({"sub": user.subject, "sid": "s0", "exp": ABSENT}, {"typ": "application/logout+jwt"},
         [401, 200]),
    ]:
        sessions = [new_session(api, issuer, user) for issuer.claims in ({"sid": "s0"},
                                                                         {"sid": "s1"})]
        assert_ok(send_logout_token(api, issuer.sign(issuer.logout_claims(**changes), **header)))
        assert [auth_status(api, each) for each in sessions] == statuses
    assert issuer.count("keys") == 1


def test_no_other_token_ends_anything(start, issuer, clock):
    api, user, now = start().api, issuer.add_user(), int(clock.now())
    id_tokens = []
    issuer.seal = lambda claims: id_tokens.append(issuer.sign(claims)) or id_tokens[-1]
    issuer.claims = {"jti": "j", "sid": "s"}
    session = new_session(api, issuer, user)

    claims, kid = issuer.logout_claims(sub=user.subject), next(iter(issuer.signing_keys))
    cases = [(issuer.sign({**claims, **changes}), naming) for changes, naming in [
        ({"iss": issuer.origin + "/"}, "`iss`"), ({"iss": ABSENT}, "`iss`"),
        ({"aud": "other"}, "`aud`"), ({"aud": ABSENT}, "`aud`"), ({"azp": "other"}, "`azp`"),
        ({"iat": ABSENT}, "`iat`"), ({"iat": now + 3600}, "`iat`"), ({"exp": now - 90}, "`exp`"),
        ({"iat": now - 400, "exp": ABSENT}, "`iat`"), ({"iat": now - 90000}, "`iat`"),
        ({"events": ABSENT}, "`events`"), ({"events": {"other": {}}}, "`events`"),
        ({"events": {LOGOUT_EVENT: True}}, "`events`"), ({"events": [LOGOUT_EVENT]}, "`events`"),
        ({"nonce": "n"}, "`nonce`"), ({"nonce": None}, "`nonce`"), ({"jti": ABSENT}, "`jti`"),
        ({"sub": ABSENT}, "neither"), ({"sid": 7}, "not text"), ({"sub": "a\nb"}, "`sub`")]]
    cases += [(id_tokens[0], "`events`"), (issuer.sign(claims, typ="at+jwt"), "`typ`"),
              (issuer.sign(claims, alg="none"), "unsigned"), ("opaque", "malformed"),
              (issuer.sign(claims, alg="HS256"), "`alg`"), (with_unknown_key(issuer), "`kid`"),
              (jose.sign(jose.new_key(), claims, kid=kid), "wrong signature")]
    for token, naming in cases:
        assert_problem(send_logout_token(api, token), 400, "invalid_request", naming)
    assert_ok(read_me(api, session))


def test_plain_oauth_takes_tokens_only_with_keys(start_gateway, issuer):
    gateway = start_gateway(**only_sso(issuer.plain_settings()))
    assert_problem(notify(gateway, issuer), 404, "unknown_provider")

    gateway.reload(providers={"sso": {"jwks_uri": issuer.origin + "/keys"}})
    session = new_session(gateway.api, issuer)
    assert_ok(notify(gateway, issuer, issuer.logout_token(sub=session["user"]["subject"])))
    assert auth_status(gateway.api, session) == 401


def test_unknown_keys_are_fetched_at_a_bounded_rate(start, issuer, clock):
    gateway = start()
    clock.hold(steady=True)
    with issuer.hold("keys") as gate:
        replies = in_background(lambda: concurrently(8, lambda n: notify(gateway, issuer)))
        gate.wait()
    assert [reply.status for reply in replies.result()] == [200] * 8

    for _ in range(20):
        assert_problem(notify(gateway, issuer, with_unknown_key(issuer)), 400, "invalid_request")
    assert (issuer.count("keys"), issuer.count()) == (FETCH_BURST, 2 * FETCH_BURST)

    issuer.rotate_key()
    assert_problem(notify(gateway, issuer), 400, "invalid_request", "`kid`")
    clock.advance(FETCH_PERIOD, steady=True)
    assert_ok(notify(gateway, issuer))

    issuer.rotate_key(kid=list(issuer.signing_keys)[-1])
    clock.advance(FETCH_PERIOD, steady=True)
    assert_ok(notify(gateway, issuer))


def test_old_keys_serve_until_new_ones_can_be_had(start, issuer, clock):
    gateway = start()
    clock.hold(steady=True)
    assert_ok(notify(gateway, issuer))

    for fault in (faults.ServerError(), faults.Html(200), faults.Html(404)):
        issuer.reset_calls()
        issuer.inject(fault, "keys", times=1)
        clock.advance(KEYS_FRESH_FOR, steady=True)
        for _ in range(3):
            assert_ok(notify(gateway, issuer))
        assert issuer.count("keys") == 1

    issuer.inject(faults.ServerError(), "keys", times=1)
    assert_problem(notify(gateway, issuer, with_unknown_key(issuer)), 503, "provider_unavailable")

    withdrawn = issuer.logout_token(sub="nobody", exp=clock.now() + 7200)
    issuer.signing_keys.clear()
    issuer.rotate_key()
    clock.advance(KEYS_FRESH_FOR, steady=True)
    assert_problem(notify(gateway, issuer, withdrawn), 400, "invalid_request", "`kid`")


def test_keys_do_not_outlive_a_change_of_their_source(start, issuer, sandbox):
    gateway, other = start(), sandbox.another(SigningIssuer)
    assert_ok(notify(gateway, issuer))
    gateway.reload(providers={"sso": {"jwks_uri": other.origin + "/keys"}})
    assert_problem(notify(gateway, issuer), 400, "invalid_request", "`kid`")


def test_tokens_touch_neither_the_rate_limit_nor_the_breaker(start, issuer, clock):
    gateway = start(rate_limit="3/h")
    clock.hold(steady=True)
    issuer.inject(faults.ServerError())
    for _ in range(12):
        assert_problem(notify(gateway, issuer), 503, "provider_unavailable", "keys")
    assert issuer.count() == FETCH_BURST
    (provider,) = assert_ok(gateway.api.get("/providers"))["providers"]
    assert provider["health"]["status"] == "unknown"

    # Discovery, the code and userinfo take the whole limit, and a notice still gets through.
    issuer.clear_faults()
    session = new_session(gateway.api, issuer)
    assert_problem(read_me(gateway.api, session), 429, "rate_limited")
    clock.advance(FETCH_PERIOD, steady=True)
    assert_ok(notify(gateway, issuer))


def test_tokens_do_not_wait_in_the_queue(start, issuer):
    gateway = start(max_in_flight=1, timeout="2m")
    session = new_session(gateway.api, issuer)
    assert_ok(notify(gateway, issuer))
    with issuer.hold("userinfo") as gate:
        read = in_background(lambda: read_me(gateway.api, session))
        gate.wait()
        assert_ok(notify(gateway, issuer))
    assert_ok(read.result())

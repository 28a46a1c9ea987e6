"""Each login keeps its own grant, and its session follows that grant."""

import datetime

import pytest

from harness import Only, assert_ok, assert_problem, in_background, user_path, wait_until
from harness.relay import Relay
from harness.replica_steps import wait_for_redis
from harness.steps import NO_CACHE, fetch, fields_of, log_in, redeem
from sandbox import ABSENT, faults
from sandbox.standards import Issuer

MINUTE, HOUR, DAY = 60, 3600, 86400
PROFILE_TTL = 5 * MINUTE
SESSIONS_MAX = 500


@pytest.fixture(params=["in_process", "redis"])
def start(request, start_gateway, start_redis):
    redis = start_redis() if request.param == "redis" else None
    return lambda **changes: start_gateway(redis=redis, **changes).api


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(Issuer)


def me(api, session, **options):
    return api.get("/users/me", token=session["token"], **options)


def auth(api, session):
    return api.get("/auth", token=session["token"])


def log_out(api, session):
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)


def log_in_with(api, wallet, user, *scopes):
    return assert_ok(redeem(api, "wallet", wallet.issue_code(user, scopes)), 201)


def end_of(session):
    return datetime.datetime.fromisoformat(session["expires_at"]).timestamp()


def end_refresh_tokens_after(issuer, seconds):
    """As Keycloak does with a session that is idle."""
    issuer.inject(faults.Rewrite(lambda reply: reply.update(refresh_expires_in=seconds)), "token")


def test_a_logout_revokes_its_own_tokens_and_no_others(start, sandbox):
    api, wallet = start(), sandbox.wallet
    user = wallet.add_user()
    phone, laptop = (log_in(api, "wallet", wallet, user) for _ in range(2))
    phones, laptops = wallet.live_tokens(user)

    log_out(api, laptop)
    assert wallet.live_tokens(user) == [phones] != [laptops]
    assert_problem(me(api, laptop), 401, "invalid_user_token")
    assert_ok(me(api, phone, headers=NO_CACHE))
    assert_ok(fetch(api, "wallet", user))

    log_out(api, phone)
    assert not wallet.live_tokens(user)
    assert_problem(api.get(user_path("wallet", user)), 403, "consent_required")


def test_a_revoked_login_ends_alone_and_for_good(start, issuer, clock):
    api, user = start(providers=Only(sso=issuer)), issuer.add_user()
    kiosk = log_in(api, "sso", issuer, user)
    issuer.revoke_tokens(user)
    laptop = log_in(api, "sso", issuer, user)

    clock.advance(PROFILE_TTL)
    assert [auth(api, each).status for each in (kiosk, laptop)] == [401, 200]
    log_in(api, "sso", issuer, user)
    assert [auth(api, each).status for each in (kiosk, laptop)] == [401, 200]


def test_a_login_with_fewer_scopes_takes_no_field_away(start, sandbox):
    api, wallet = start(), sandbox.wallet
    user = wallet.add_user()
    wide = log_in_with(api, wallet, user, "auth_user")
    narrow = log_in_with(api, wallet, user, "USER_ID", "USER_NICKNAME")
    assert set(fields_of(narrow["user"])) < set(fields_of(wide["user"]))

    for headers in {}, NO_CACHE, {}:
        assert assert_ok(me(api, narrow, headers=headers)) == narrow["user"]
        assert assert_ok(me(api, wide, headers=headers)) == wide["user"]
        assert assert_ok(api.get(user_path("wallet", user), headers=headers)) == wide["user"]

    log_out(api, wide)
    assert assert_ok(api.get(user_path("wallet", user))) == narrow["user"]


def test_a_read_by_id_passes_over_dead_grants(start, sandbox):
    api, wallet = start(), sandbox.wallet
    user = wallet.add_user()
    dead = [log_in_with(api, wallet, user, "auth_user") for _ in range(2)]
    wallet.revoke_tokens(user)
    live = log_in_with(api, wallet, user, "USER_ID", "USER_NICKNAME")

    assert assert_ok(fetch(api, "wallet", user)) == live["user"]
    wait_until(lambda: [auth(api, each).status for each in (*dead, live)] == [401, 401, 200])


@pytest.mark.parametrize("session_ttl", [None, 3 * HOUR])
def test_a_session_in_use_follows_its_refreshes(start, issuer, clock, session_ttl):
    clock.hold()
    issuer.assume(token_lifetime=5 * MINUTE)
    end_refresh_tokens_after(issuer, 30 * MINUTE)
    api = start(providers=Only(sso=issuer.settings(session_ttl=session_ttl and f"{session_ttl}s")))
    user = issuer.add_user()
    busy, idle = (log_in(api, "sso", issuer, user) for _ in range(2))
    assert clock.now() + 29 * MINUTE < end_of(busy) < clock.now() + 30 * MINUTE

    for minutes in range(20, 260, 20):
        clock.advance(20 * MINUTE)
        is_live = session_ttl is None or minutes * MINUTE < session_ttl
        assert auth(api, busy).status == (200 if is_live else 401), minutes
        listed = assert_ok(api.get(user_path("sso", user) + "/sessions"))["sessions"]
        assert len(listed) == is_live + (minutes < 30)
    assert auth(api, idle).status == 401


def test_refreshes_extend_a_session_for_30_days(start_gateway, issuer, clock):
    clock.hold()
    end_refresh_tokens_after(issuer, DAY)
    api = start_gateway(providers=Only(sso=issuer)).api
    session = log_in(api, "sso", issuer, issuer.add_user())
    for _ in range(35):
        clock.advance(20 * HOUR)
        assert auth(api, session).status == 200
    clock.advance(20 * HOUR)
    assert auth(api, session).status == 401


def test_an_extension_that_redis_missed_is_made_up_for(start_gateway, redis_server, issuer, clock):
    issuer.assume(token_lifetime=5 * MINUTE)
    end_refresh_tokens_after(issuer, 30 * MINUTE)
    with Relay(redis_server) as relay:
        gateway = start_gateway(redis=relay, providers=Only(sso=issuer.settings(timeout="1m")))
        session = log_in(gateway.api, "sso", issuer, issuer.add_user())
        [name] = redis_server.client.keys("*:s:*")
        at_login = redis_server.client.get(name)

        clock.advance(20 * MINUTE)
        with issuer.hold("token", after=True, times=1) as gate:
            read = in_background(lambda: auth(gateway.api, session))
            gate.wait()
            relay.cut()
        assert read.result().status == 200
        relay.restore()
        wait_for_redis(gateway)
        wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries") == 0)

        wait_until(lambda: auth(gateway.api, session).status == 200
                   and redis_server.client.get(name) != at_login)
        clock.advance(20 * MINUTE)
        assert auth(gateway.api, session).status == 200


def test_a_session_beyond_the_limit_ends_the_oldest(start_gateway, issuer):
    api, user = start_gateway(providers=Only(sso=issuer)).api, issuer.add_user()
    oldest, second, *_ = (log_in(api, "sso", issuer, user) for _ in range(SESSIONS_MAX))
    assert auth(api, oldest).status == 200

    newest = log_in(api, "sso", issuer, user)
    assert [auth(api, each).status for each in (oldest, second, newest)] == [401, 200, 200]
    wait_until(lambda: issuer.count("revoke") > 0)


def test_an_inactive_user_is_shown_but_not_let_in(start, sandbox, clock):
    api, wallet = start(), sandbox.wallet
    user = wallet.add_user()
    session = log_in(api, "wallet", wallet, user)

    user["status"] = "FROZEN"
    assert_problem(redeem(api, "wallet", wallet.issue_code(user)), 403, "user_inactive")
    assert_problem(auth(api, session), 401, "invalid_user_token", naming="frozen")
    for reply in me(api, session), api.get(user_path("wallet", user)):
        assert assert_ok(reply)["status"] == "frozen"
    wait_until(lambda: len(wallet.live_tokens(user)) == 1, what="the refused login's revocation")

    user["status"] = "ACTIVE"
    clock.advance(PROFILE_TTL)
    assert auth(api, session).status == 200


@pytest.mark.parametrize("trusted", [None, ["email"], ["phone_number"]])
def test_an_unverified_address_stays_out_of_the_header(start_gateway, issuer, trusted):
    api = start_gateway(providers=Only(sso=issuer.settings(trusted_contacts=trusted))).api
    for verified in True, False, "false", ABSENT:
        user = issuer.add_user(email="ann@example.com", email_verified=verified)
        session = log_in(api, "sso", issuer, user)
        is_shown = verified in (True, ABSENT) or trusted == ["email"]
        assert auth(api, session).headers["X-User-Email"] == ("ann@example.com" if is_shown else "")
        assert session["user"]["email"] == "ann@example.com"


def test_a_login_does_not_cache_a_profile_that_was_invalidated_meanwhile(start, sandbox):
    api = start()
    for name in "web", "wallet":
        vendor = sandbox[name]
        user = vendor.add_user()
        with vendor.hold("me", after=True, times=1) as gate:
            login = in_background(lambda: log_in(api, name, vendor, user))
            gate.wait()
            user["nickname" if name == "web" else "nickName"] = "Renamed"
            assert_ok(api.delete(user_path(name, user) + "/cache"), 204)
        assert login.result()["user"]["nickname"] != "Renamed"
        assert assert_ok(me(api, login.result()))["nickname"] == "Renamed"
        assert assert_ok(api.get(user_path(name, user)))["nickname"] == "Renamed"


def test_a_new_consent_brings_back_no_session(start, sandbox):
    api, web = start(), sandbox.web
    user = web.add_user()
    unused = log_in(api, "web", web, user)
    web.withdraw_consent(user)
    assert_problem(fetch(api, "web", user), 403, "consent_required")
    wait_until(lambda: not assert_ok(api.get(user_path("web", user) + "/sessions"))["sessions"])

    later = log_in(api, "web", web, user)
    assert [auth(api, each).status for each in (unused, later)] == [401, 200]
    assert_problem(me(api, unused), 403, "consent_required")

"""A grant that a user's sessions share: what logins, logouts and renewals may do to it."""

import contextlib

import pytest

from harness import PATIENCE, Only, assert_ok, assert_problem, in_background, wait_until
from harness.relay import Relay
from harness.replica_steps import ask_vendor, hold_in_memory, log_out, me, wait_for_redis
from harness.steps import NO_CACHE, log_in
from sandbox import faults
from sandbox.standards import Issuer, form_of

SESSIONS_MAX = 500
GRACE = 60  # The seconds for which a grant outlives an unanswered refresh.
INSTANT = 0.001  # The gateway counts in milliseconds.


@pytest.fixture
def issuer(sandbox, clock):
    """The wall clock stands still, so that each test decides which of two records is the newer."""
    clock.hold()
    return sandbox.another(Issuer)


@pytest.fixture
def provider_settings(issuer):
    """Every test here needs a provider at which all of a user's sessions share one grant."""
    return issuer.settings(timeout=f"{PATIENCE}s", one_grant_per_user=True)


@pytest.fixture
def start_replica(start_gateway, redis_server, provider_settings):
    def start(redis=redis_server):
        gateway = start_gateway(redis=redis, providers=Only(sso=provider_settings))
        wait_for_redis(gateway)
        return gateway

    return start


@pytest.fixture
def gateway(start_replica):
    return start_replica()


@pytest.fixture
def other(start_replica):
    return start_replica()


@pytest.fixture
def user(issuer):
    return issuer.add_user()


@pytest.fixture
def open_session(issuer, user):
    """open_session(gateway) logs the user in, and returns the session's token."""
    return lambda gateway: log_in(gateway.api, "sso", issuer, user)["token"]


def use_grant(gateway, session):
    """The reply to a read that needs the grant's access token."""
    return gateway.api.get("/users/me", token=session, headers=NO_CACHE)


def newest(tokens):
    return list(tokens)[-1]


def last_access_token_sent(issuer):
    return issuer.calls("userinfo")[-1].headers["authorization"].removeprefix("Bearer ")


def times_sent(issuer, refresh_token):
    """Counts revocations as well as refreshes."""
    return sum(refresh_token in form_of(call).values() for call in issuer.calls("token", "revoke"))


def withhold_next_refresh_token(issuer):
    issuer.inject(faults.Rewrite(lambda reply: reply.pop("refresh_token")), "token", times=1)


def leave_a_refresh_unanswered(gateway, issuer, session):
    """Returns the refresh token, which the gateway cannot know to be spent or unspent."""
    refresh_token = newest(issuer.refresh_tokens)
    issuer.expire_tokens()
    issuer.inject(faults.Drop(), "token", times=1)
    assert_problem(use_grant(gateway, session), 503, "provider_unavailable")
    assert times_sent(issuer, refresh_token) == 1
    return refresh_token


@contextlib.contextmanager
def renewal_under_way(gateway, issuer, session):
    """Holds back the answer to a refresh. Yields the future of the read that waits for it."""
    issuer.expire_tokens()
    with issuer.hold("token", after=True, times=1) as gate:
        read = in_background(lambda: use_grant(gateway, session))
        gate.wait()
        yield read
    read.result()


def let_locks_lapse(redis_server):
    for lock in redis_server.client.keys("*:l:*"):
        redis_server.client.delete(lock)


# A login that brings no refresh token

def test_a_login_without_a_refresh_token_keeps_the_earlier_one(
        gateway, other, issuer, open_session, clock):
    session = open_session(gateway)
    refresh_token = newest(issuer.refresh_tokens)
    withhold_next_refresh_token(issuer)
    open_session(other)

    clock.advance(issuer.assumed.token_lifetime)
    assert_ok(use_grant(gateway, session))
    assert times_sent(issuer, refresh_token) == 1


def test_a_login_does_not_keep_a_refresh_token_that_may_be_spent(
        gateway, other, issuer, open_session):
    refresh_token = leave_a_refresh_unanswered(gateway, issuer, open_session(gateway))
    withhold_next_refresh_token(issuer)
    session = open_session(other)
    assert_ok(use_grant(gateway, session))

    issuer.expire_tokens()
    reply = use_grant(gateway, session)
    assert times_sent(issuer, refresh_token) == 1
    assert_problem(reply, 403, "consent_required")


# The limit on a user's sessions

def test_a_session_beyond_the_limit_ends_the_oldest_and_no_other(
        gateway, other, issuer, open_session):
    someone_elses = log_in(gateway.api, "sso", issuer, issuer.add_user())["token"]
    oldest, *later = (open_session(gateway) for _ in range(SESSIONS_MAX))
    for replica in gateway, other:
        hold_in_memory(replica, "/users/me", token=oldest)

    later.append(open_session(gateway))
    assert_problem(me(gateway, oldest), 401, "invalid_user_token")
    wait_until(lambda: me(other, oldest).status == 401, what="the other replica to end it too")
    for session in someone_elses, *later:
        assert_ok(me(gateway, session))


# A refresh that got no answer

def test_a_grant_ends_a_minute_after_an_unanswered_refresh(
        gateway, other, issuer, open_session, clock):
    sessions = [open_session(gateway), open_session(other)]
    clock.advance(10)  # The minute counts from the refresh, not from the login.
    refresh_token = leave_a_refresh_unanswered(gateway, issuer, sessions[0])

    clock.advance(GRACE - INSTANT)
    for replica, session in zip((gateway, other), sessions):
        assert_problem(use_grant(replica, session), 503, "provider_unavailable", naming="no answer")
        assert_ok(me(replica, session))

    clock.advance(INSTANT)
    reply = use_grant(other, sessions[1])
    assert times_sent(issuer, refresh_token) == 1
    assert_problem(reply, 403, "consent_required")
    wait_until(lambda: all(me(replica, session).status == 401
                           for replica in (gateway, other) for session in sessions),
               what="every session to end on every replica")


def test_a_logout_does_not_send_a_refresh_token_that_may_be_spent(gateway, issuer, open_session):
    session = open_session(gateway)
    refresh_token = leave_a_refresh_unanswered(gateway, issuer, session)

    assert_ok(log_out(gateway, session), 204)
    assert times_sent(issuer, refresh_token) == 1
    assert issuer.count("revoke") == 1  # Of the access token.


# A renewal whose lock has lapsed

def test_a_renewal_does_not_list_a_session_that_ended_meanwhile(
        gateway, other, issuer, user, open_session, redis_server):
    staying, leaving = open_session(gateway), open_session(gateway)
    with renewal_under_way(gateway, issuer, staying) as read:
        let_locks_lapse(redis_server)
        assert_ok(log_out(other, leaving), 204)
    assert_ok(read.result())
    assert_ok(use_grant(other, staying))
    assert_problem(me(other, leaving), 401, "invalid_user_token")

    # Only the logout of the last session that a grant lists revokes its tokens.
    assert issuer.live_tokens(user)
    assert_ok(log_out(other, staying), 204)
    assert not issuer.live_tokens(user)


def test_a_renewal_lists_a_session_that_began_meanwhile(
        gateway, other, issuer, open_session, redis_server):
    """The login's tokens do not look newer here, as when its replica's clock is behind."""
    earlier = open_session(gateway)
    with renewal_under_way(gateway, issuer, earlier) as read:
        let_locks_lapse(redis_server)
        later = open_session(other)
    assert_ok(read.result())

    assert_ok(log_out(gateway, earlier), 204)
    assert issuer.count("revoke") == 0
    assert_ok(use_grant(gateway, later))


@pytest.mark.parametrize("refused", [False, True], ids=["granted", "refused"])
def test_a_login_during_a_renewal_stands(
        gateway, other, issuer, user, open_session, redis_server, clock, refused):
    earlier = open_session(gateway)
    if refused:
        issuer.revoke_tokens(user)
    with renewal_under_way(gateway, issuer, earlier) as read:
        let_locks_lapse(redis_server)
        clock.advance(1)
        later = open_session(other)
        access_token = newest(issuer.tokens)
    assert_ok(read.result())

    for replica, session in (gateway, later), (other, earlier):
        assert_ok(use_grant(replica, session))
        assert last_access_token_sent(issuer) == access_token


def test_the_last_logout_during_a_renewal_stands(
        gateway, other, issuer, user, open_session, redis_server):
    session = open_session(gateway)
    with renewal_under_way(gateway, issuer, session) as read:
        let_locks_lapse(redis_server)
        assert_ok(log_out(other, session), 204)
    assert_problem(read.result(), 403, "consent_required")

    for replica in gateway, other:
        assert_problem(ask_vendor(replica, "sso", user), 403, "consent_required")


def test_a_removal_in_the_backlog_spares_the_grant_of_a_later_login(
        start_replica, other, issuer, user, open_session, redis_server, clock):
    with Relay(redis_server) as relay:
        cut_off = start_replica(relay)
        earlier = open_session(cut_off)
        issuer.revoke_tokens(user)
        with renewal_under_way(cut_off, issuer, earlier) as read:
            relay.cut()
        assert_problem(read.result(), 403, "consent_required")
        assert cut_off.metrics()("idmux_store_backlog_entries") > 0

        let_locks_lapse(redis_server)
        clock.advance(1)
        later = open_session(other)
        clock.release()  # The backlog retries a write only once it has aged.
        relay.restore()
        wait_until(lambda: cut_off.metrics()("idmux_store_backlog_entries") == 0,
                   what="the backlog to empty")

    assert_ok(use_grant(other, later))
    assert_problem(me(other, earlier), 401, "invalid_user_token")

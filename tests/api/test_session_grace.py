"""cache.session_grace: sessions that a replica has verified outlast an outage of Redis."""

import pytest

from harness import assert_ok, assert_problem, wait_until
from harness.replica_steps import hold_in_memory, log_in, log_out, wait_for_redis

GRACE = 600
IN_MEMORY_FOR = 30


@pytest.fixture
def start(start_gateway, redis_server):
    def start_replica(grace=f"{GRACE}s", **changes):
        gateway = start_gateway(redis=redis_server, cache={"session_grace": grace}, **changes)
        wait_for_redis(gateway)
        return gateway

    return start_replica


def auth(gateway, session):
    return gateway.api.get("/auth", token=session)


def verified_session(gateway, sandbox, provider):
    session = log_in(gateway, sandbox, provider, sandbox[provider].add_user())
    hold_in_memory(gateway, "/users/me", token=session)
    return session


def lose_redis(redis_server, *gateways):
    redis_server.stop(save=True)
    wait_for_redis(*gateways, state="down")


@pytest.mark.parametrize("provider", ["web", "wallet"])
def test_a_verified_session_passes_during_grace(start, sandbox, redis_server, clock, provider):
    clock.hold()
    gateway, without_grace = start(), start(None)
    unseen = log_in(without_grace, sandbox, provider, sandbox[provider].add_user())
    session = verified_session(gateway, sandbox, provider)
    hold_in_memory(without_grace, "/users/me", token=session)
    lose_redis(redis_server, gateway, without_grace)

    assert_ok(auth(gateway, session))
    assert_problem(auth(gateway, unseen), 503, "store_unavailable")
    assert_problem(auth(without_grace, session), 503, "store_unavailable")

    clock.advance(GRACE)
    assert_ok(auth(gateway, session))
    clock.advance(IN_MEMORY_FOR)
    assert_problem(auth(gateway, session), 503, "store_unavailable")


def test_grace_does_not_outlast_a_session(start, sandbox, redis_server, clock):
    clock.hold()
    gateway = start(providers={"web": {"session_ttl": "2m"}})
    session = verified_session(gateway, sandbox, "web")
    lose_redis(redis_server, gateway)
    clock.advance(119)
    assert_ok(auth(gateway, session))
    clock.advance(1)
    assert auth(gateway, session).status != 200


def test_a_session_that_has_ended_gets_no_grace(start, sandbox, redis_server):
    gateway, other = start(), start()
    ended, live = (verified_session(gateway, sandbox, "wallet") for _ in range(2))
    assert_ok(log_out(other, ended), 204)
    wait_until(lambda: auth(gateway, ended).status == 401)
    hold_in_memory(gateway, "/users/me", token=live)

    lose_redis(redis_server, gateway)
    assert_ok(auth(gateway, live))
    assert_problem(auth(gateway, ended), 503, "store_unavailable")


def test_with_redis_a_session_is_checked_as_often_as_ever(start, sandbox, redis_server, clock):
    gateway = start()
    session = verified_session(gateway, sandbox, "web")
    redis_server.client.delete(*redis_server.client.keys("*:s:*"))
    clock.advance(IN_MEMORY_FOR)
    assert_problem(auth(gateway, session), 401, "invalid_user_token")


def test_a_logout_during_the_outage_counts_on_its_own_replica(start, sandbox, redis_server):
    gateway = start()
    session = verified_session(gateway, sandbox, "wallet")
    lose_redis(redis_server, gateway)
    assert_problem(log_out(gateway, session), 503, "store_unavailable")
    assert auth(gateway, session).status != 200

"""What one replica learns reaches the others, and one that may have missed it knows so."""

import pytest

from harness import assert_ok, assert_problem, in_background, user_path, wait_until
from harness.relay import Relay
from harness.replica_steps import (
    ask_vendor, hold_heartbeat, hold_in_memory, log_in, log_out, me, rename, source,
    wait_for_logins, wait_for_redis, wait_for_status)


@pytest.fixture
def relay(redis_server):
    with Relay(redis_server) as relay:
        yield relay


@pytest.fixture
def near(start_gateway, redis_server):
    gateway = start_gateway(redis=redis_server)
    wait_for_redis(gateway)
    return gateway


@pytest.fixture
def far(relay, start_gateway):
    """A replica that reaches Redis through the relay."""
    gateway = start_gateway(redis=relay)
    wait_for_redis(gateway)
    return gateway


def test_an_invalidation_reaches_the_other_replica(near, far, sandbox, clock):
    hold_heartbeat(clock, near, far)  # So only an invalidation makes a replica forget.
    member, leaver, visitor = sandbox.chat.add_user(), *sandbox.web.add_users(2)
    token = log_in(near, sandbox, "web", visitor)
    hold_in_memory(far, user_path("chat", member))
    hold_in_memory(far, user_path("web", leaver))
    hold_in_memory(far, "/users/me", token=token)

    assert_ok(rename(near, member, "Renamed"))
    sandbox.web.withdraw_consent(leaver)
    assert_problem(ask_vendor(near, "web", leaver), 403, "consent_required")
    assert_ok(log_out(near, token), 204)

    # Invalidations arrive in order, so the last shows that all have come.
    wait_until(lambda: me(far, token).status == 401, what="the invalidation after the logout")
    assert assert_ok(far.api.get(user_path("chat", member)))["nickname"] == "Renamed"
    assert_problem(far.api.get(user_path("web", leaver)), 403, "consent_required")


@pytest.mark.parametrize("cut_off", [Relay.cut, Relay.stall])
def test_a_replica_that_is_cut_off_stops_trusting_its_memory_within_a_second(
        near, relay, start_gateway, sandbox, clock, cut_off):
    far = start_gateway(redis={**relay.settings(), "timeout": "500ms"})
    hold_heartbeat(clock, near, far)
    member = sandbox.chat.add_user(nickname="Old")
    ended, kept = (log_in(near, sandbox, "web", user) for user in sandbox.web.add_users(2))
    for token in ended, kept:
        hold_in_memory(far, "/users/me", token=token)
    hold_in_memory(far, user_path("chat", member))

    cut_off(relay)
    assert_ok(log_out(near, ended), 204)
    assert_ok(rename(near, member, "New"))
    if cut_off is Relay.stall:
        clock.advance(1, steady=True)  # Nothing but the silence tells it.
        assert far.api.get("/readyz").json["redis"] == "down"
    else:
        wait_for_redis(far, state="down")
    clock.release()
    assert_problem(me(far, ended), 503, "store_unavailable")
    reply = far.api.get(user_path("chat", member))
    assert (source(reply), reply.json["nickname"]) == ("memory", "Old")

    relay.restore()
    wait_for_redis(far)
    assert assert_ok(far.api.get(user_path("chat", member)))["nickname"] == "New"
    wait_for_status(200, lambda: me(far, kept))
    assert_problem(me(far, ended), 401, "invalid_user_token")


def test_a_logout_that_redis_refuses_is_not_reported_as_done(near, redis_server, sandbox):
    tokens = [log_in(near, sandbox, name, sandbox[name].add_user()) for name in ("web", "wallet")]
    redis_server.client.config_set("min-replicas-to-write", 1)
    for token in tokens:
        assert_problem(log_out(near, token), 503, "store_unavailable")
        assert_ok(me(near, token))
    assert sandbox.wallet.count("revoke") == 0

    redis_server.client.config_set("min-replicas-to-write", 0)
    for token in tokens:
        assert_ok(log_out(near, token), 204)
        assert_problem(me(near, token), 401, "invalid_user_token")
    assert sandbox.wallet.count("revoke") == 1


def test_a_logout_that_landed_unanswered_is_announced_later(near, far, relay, sandbox):
    token = log_in(near, sandbox, "web", sandbox.web.add_user())
    hold_in_memory(near, "/users/me", token=token)

    relay.cut_at(rb"SET\r\n\$\d+\r\nidmux:\w+:s:")
    assert_problem(log_out(far, token), 503, "store_unavailable")
    relay.restore()

    # The caller's second try is told that the session is over, so it has to be, everywhere.
    wait_for_status(401, lambda: log_out(far, token))
    wait_until(lambda: me(near, token).status == 401, what="the invalidation after the logout")


def test_a_write_is_announced_though_redis_left_during_it(near, far, relay, sandbox):
    member = sandbox.chat.add_user(nickname="Old")
    path = user_path("chat", member)

    with sandbox.chat.hold("upsert") as gate:
        written = in_background(lambda: rename(far, member, "New"))
        gate.wait()
        hold_in_memory(near, path)
        relay.cut()
    assert_ok(written.result())
    assert near.api.get(path).json["nickname"] == "Old"

    relay.restore()
    wait_until(lambda: near.api.get(path).json["nickname"] == "New",
               what="the invalidation after the write")


def test_a_demoted_primary_is_left_by_a_replica_that_only_reads(
        far, relay, start_gateway, start_redis, redis_server, sandbox):
    """The address now leads to a new primary; the old one answers on, and follows nobody."""
    promoted, nobody = start_redis(), start_redis()
    nobody.stop()
    wait_for_logins(far, sandbox)
    relay.target = promoted
    redis_server.client.execute_command("REPLICAOF", "127.0.0.1", nobody.port)

    other = start_gateway(redis=promoted)
    token = log_in(other, sandbox, "web", sandbox.web.add_user())
    wait_until(lambda: len(redis_server.client.client_list()) == 1, what="the old one to be left")
    wait_for_redis(far)
    hold_in_memory(far, "/users/me", token=token)
    assert_ok(log_out(other, token), 204)
    wait_until(lambda: me(far, token).status == 401, what="the invalidation after the logout")

"""What a replica holds back, in memory or in its backlog, gives way to what Redis holds."""

import re
import threading

import pytest

from harness import PATIENCE, assert_ok, assert_problem, in_background, wait_until
from harness.relay import Proxy
from harness.replica_steps import ask_vendor, hold_in_memory, log_in, me, wait_for_redis

IN_MEMORY_FOR = 30  # Of a session, in seconds.
INSTANT = 0.001  # The gateway counts in milliseconds.


def test_a_session_in_memory_is_read_again_after_30_seconds(
        start_gateway, redis_server, sandbox, clock):
    # The steady clock is held because a late heartbeat would also send the gateway to Redis.
    clock.hold(steady=True)
    gateway = start_gateway(redis=redis_server)
    wait_for_redis(gateway)
    ended = log_in(gateway, sandbox, "web", sandbox.web.add_user())
    [name] = redis_server.client.keys("*:s:*")
    live = log_in(gateway, sandbox, "web", sandbox.web.add_user())
    for session in ended, live:
        hold_in_memory(gateway, "/users/me", token=session)

    # This stands for a logout at a replica that died before it sent the invalidation message.
    redis_server.client.delete(name)
    clock.advance(IN_MEMORY_FOR - INSTANT)
    assert_ok(me(gateway, ended))

    clock.advance(INSTANT)
    assert_problem(me(gateway, ended), 401, "invalid_user_token")
    assert_ok(me(gateway, live))


class GatedRelay(Proxy):
    """While `gate` is clear, a write of a key that fits `name` waits there, and sets `arrived`."""

    def __init__(self, target, name=rb"idmux:\w+:a:\w+"):
        self.name = re.compile(name)
        self.gate, self.arrived = threading.Event(), threading.Event()
        self.gate.set()
        super().__init__(target, self._hold_write)

    def _hold_write(self, command):
        names_grant = any(self.name.fullmatch(word) for word in command)
        if names_grant and command[0] != b"GET" and not self.gate.is_set():
            self.arrived.set()
            self.gate.wait(PATIENCE)
        return command


@pytest.fixture
def relay(redis_server):
    with GatedRelay(redis_server) as gated:
        yield gated


@pytest.fixture
def cut_off(relay, start_gateway, sandbox, clock):
    """A replica that has lost Redis, with a new app token in its backlog."""
    gateway = start_gateway(redis=relay)
    wait_for_redis(gateway)
    app_token_of(gateway, sandbox)
    wait_for_backlog(gateway, 0)

    relay.cut()
    sandbox.mini.expire_tokens()
    app_token_of(gateway, sandbox)
    wait_for_backlog(gateway, 1)
    clock.advance(1)  # Whatever is written from now on is newer.
    return gateway


@pytest.fixture
def start_replica(start_gateway, redis_server):
    def start():
        gateway = start_gateway(redis=redis_server)
        wait_for_redis(gateway)
        return gateway

    return start


def app_token_of(gateway, sandbox):
    """Makes the gateway read a user, and returns the header in which it sent the app's token."""
    assert_ok(ask_vendor(gateway, "mini", sandbox.mini.add_user()))
    return sandbox.mini.calls("read")[-1].headers["authorization"]


def stored_app_grant(redis_server):
    """Each write is encrypted with a new salt, so equal values mean that nothing was written."""
    [name] = redis_server.client.keys("*:a:*")
    return redis_server.client.get(name)


def wait_for_backlog(gateway, entries):
    wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries") == entries,
               what=f"a backlog of {entries}")


def test_the_backlog_overwrites_an_older_record(cut_off, relay, start_replica, sandbox):
    token = app_token_of(cut_off, sandbox)
    relay.restore()
    wait_for_backlog(cut_off, 0)
    assert app_token_of(start_replica(), sandbox) == token


def test_the_backlog_does_not_overwrite_a_newer_record(
        cut_off, relay, start_replica, sandbox, redis_server):
    token = app_token_of(start_replica(), sandbox)
    record = stored_app_grant(redis_server)

    relay.restore()
    wait_for_backlog(cut_off, 0)
    assert stored_app_grant(redis_server) == record
    assert app_token_of(start_replica(), sandbox) == token


def test_the_backlog_does_not_overwrite_a_record_that_came_after_its_check(
        cut_off, relay, start_replica, sandbox, redis_server):
    other = start_replica()
    relay.gate.clear()
    relay.restore()
    wait_until(relay.arrived.is_set, what="the backlog to find an older record and write")
    token = app_token_of(other, sandbox)
    record = stored_app_grant(redis_server)

    relay.gate.set()
    wait_for_backlog(cut_off, 0)
    assert stored_app_grant(redis_server) == record
    assert app_token_of(start_replica(), sandbox) == token


def test_a_replica_that_stalled_does_not_send_a_refresh_token_spent_meanwhile(
        start_gateway, start_replica, sandbox, redis_server, clock):
    wallet, user, other = sandbox.wallet, sandbox.wallet.add_user(), start_replica()
    log_in(other, sandbox, "wallet", user)
    [grant] = redis_server.client.keys("*:g:*")
    with GatedRelay(redis_server, grant) as relay:
        stalled = start_gateway(redis={**relay.settings(), "timeout": "10s"},
                                providers={"wallet": {"timeout": "1m"}})
        wait_for_redis(stalled)
        wallet.expire_tokens()
        relay.gate.clear()
        read = in_background(lambda: ask_vendor(stalled, "wallet", user))
        wait_until(relay.arrived.is_set, what="the write that marks the refresh token as sent")

        for lock in redis_server.client.keys("*:l:*"):
            redis_server.client.delete(lock)
        assert_ok(ask_vendor(other, "wallet", user))
        relay.gate.set()
        assert_ok(read.result())
    assert wallet.count("refresh") == 1

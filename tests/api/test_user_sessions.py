"""Listing and ending a user's sessions."""

import datetime

import pytest

from harness import (
    ENCRYPTION_KEY, assert_ok, assert_problem, concurrently, key_of, new_encryption_key, user_path,
    wait_until)
from harness.replica_steps import hold_in_memory, wait_for_redis
from harness.steps import log_in, redeem
from sandbox.standards import Issuer

KINDS = ["web", "wallet", "sso", "shared"]


@pytest.fixture
def vendors(sandbox):
    return {"web": sandbox.web, "wallet": sandbox.wallet, "sso": sandbox.another(Issuer),
            "shared": sandbox.another(Issuer)}


@pytest.fixture
def start(start_gateway, redis_server, vendors):
    def start_replica(**changes):
        providers = {"sso": vendors["sso"],
                     "shared": vendors["shared"].settings(one_grant_per_user=True)}
        gateway = start_gateway(redis=redis_server, providers=providers, **changes)
        wait_for_redis(gateway)
        return gateway

    return start_replica


def path_of(name, user):
    return user_path(name, user) + "/sessions"


def listed(api, name, user):
    return assert_ok(api.get(path_of(name, user)))["sessions"]


def statuses(api, *sessions):
    return [api.get("/auth", token=session["token"]).status for session in sessions]


@pytest.mark.parametrize("name", KINDS)
def test_sessions_are_listed_and_ended_on_every_replica(start, vendors, clock, name):
    clock.hold()
    gateway, other = start(callers={"shop": {}}), start()
    api, vendor = gateway.api, vendors[name]
    user, bystander = vendor.add_users(2)
    assert listed(api, name, user) == []

    sessions, began = [], clock.now()
    for caller in "tests", "shop", "tests":
        key = {"key": key_of(caller)} if caller == "shop" else {}
        sessions.append(assert_ok(redeem(api, name, vendor.issue_code(user), **key), 201))
        clock.advance(1)
    sessions.append(log_in(api, name, vendor, bystander))
    for session in sessions:
        hold_in_memory(other, "/users/me", token=session["token"])

    entries = listed(other.api, name, user)
    assert [entry["caller"] for entry in entries] == ["tests", "shop", "tests"]
    assert [datetime.datetime.fromisoformat(entry["created_at"]).timestamp() - began
            for entry in entries] == pytest.approx([0, 1, 2], abs=0.002)
    assert entries[2]["expires_at"] == sessions[2]["expires_at"]
    for token in entries[0]["id"], "idmux_" + entries[0]["id"]:
        assert_problem(api.get("/users/me", token=token), 401, "invalid_user_token")

    assert_problem(api.delete(f"{path_of(name, bystander)}/{entries[1]['id']}"), 404, "not_found")
    assert_problem(api.delete(f"{path_of(name, user)}/{entries[1]['id'][:8]}"), 404, "not_found")
    assert_ok(api.delete(f"{path_of(name, user)}/{entries[1]['id']}"), 204)
    assert statuses(api, *sessions) == [200, 401, 200, 200]
    wait_until(lambda: statuses(other.api, *sessions) == [200, 401, 200, 200])
    assert listed(api, name, user) == [entries[0], entries[2]]

    for _ in range(2):
        assert_ok(api.delete(path_of(name, user)), 204)
    assert listed(other.api, name, user) == []
    if name in ("wallet", "sso"):
        assert not vendor.live_tokens(user) and vendor.live_tokens(bystander)

    sessions.append(log_in(api, name, vendor, user))
    assert statuses(api, *sessions) == [401, 401, 401, 200, 200]
    wait_until(lambda: statuses(other.api, *sessions) == [401, 401, 401, 200, 200])


@pytest.mark.parametrize("name", KINDS)
def test_logins_at_once_on_two_replicas_are_all_found(start, vendors, name):
    replicas, vendor = [start().api, start().api], vendors[name]
    user = vendor.add_user()
    sessions = concurrently(16, lambda i: log_in(replicas[i % 2], name, vendor, user))
    assert len(listed(replicas[0], name, user)) == 16
    assert_ok(replicas[0].delete(path_of(name, user)), 204)
    assert statuses(replicas[0], *sessions) == [401] * 16


def test_without_redis_nothing_is_said_to_have_ended(start, vendors, redis_server):
    gateway, vendor = start(), vendors["sso"]
    user = vendor.add_user()
    session = log_in(gateway.api, "sso", vendor, user)

    redis_server.stop(save=True)
    for reply in gateway.api.get(path_of("sso", user)), gateway.api.delete(path_of("sso", user)):
        assert_problem(reply, 503, "store_unavailable")
    redis_server.start()
    wait_until(lambda: statuses(gateway.api, session) == [200])


def test_a_session_that_outlives_a_key_rotation_can_be_ended(start, vendors, redis_server):
    vendor, new_key = vendors["sso"], new_encryption_key()
    user = vendor.add_user()
    session = log_in(start().api, "sso", vendor, user)

    assert statuses(start(encryption_keys=[new_key, ENCRYPTION_KEY]).api, session) == [200]
    api = start(encryption_keys=[new_key]).api
    wait_until(lambda: len(listed(api, "sso", user)) == 1 and statuses(api, session) == [200])
    assert_ok(api.delete(path_of("sso", user)), 204)
    assert statuses(api, session) == [401]


def test_a_provider_without_logins_or_of_another_caller(start_gateway, sandbox):
    api = start_gateway(callers={"shop": {"providers": ["mini"]}}).api
    for method in "GET", "DELETE":
        assert_problem(api.request(method, "/users/mini:1/sessions"), 422, "unsupported")
        assert_problem(api.request(method, "/users/web:1/sessions", key=key_of("shop")),
                       403, "forbidden")

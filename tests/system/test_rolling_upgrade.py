"""Replicas of release 0.1.0 and of this tree, side by side on one Redis."""

import pytest

from harness import (
    Only, assert_ok, assert_problem, concurrently, default_config, user_path, wait_until)
from harness.replica_steps import log_out, wait_for_redis
from harness.steps import NO_CACHE, log_in
from peers import release
from sandbox.standards import Issuer

pytestmark = pytest.mark.skipif(
    not release.is_in_clone(), reason=f"commit {release.COMMIT} is not in this clone")


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(Issuer)


@pytest.fixture
def settings(sandbox, issuer, redis_server):
    return {"redis": redis_server, "providers": Only(
        sso=issuer.settings(timeout="30s"), web=sandbox.web.settings(timeout="30s"))}


@pytest.fixture
def old(settings, tmp_path):
    config = default_config({}, callers={"tests": {"scopes": release.SCOPES_OF_RELEASE}},
                            **settings)
    with release.ReleasedGateway(tmp_path / "old", config) as gateway:
        wait_for_redis(gateway)
        yield gateway


@pytest.fixture
def start_new(start_gateway, settings):
    def start():
        gateway = start_gateway(**settings)
        wait_for_redis(gateway)
        gateway.wait_for_log("a replica of an older release is running")
        return gateway

    return start


@pytest.fixture
def people(sandbox, issuer):
    """One user at each provider, as the arguments of log_in()."""
    return [("sso", issuer, issuer.add_user()), ("web", sandbox.web, sandbox.web.add_user())]


def log_in_on(gateway, *people):
    """The token of a new session of each, with its user's id."""
    sessions = [log_in(gateway.api, *person) for person in people]
    return {session["token"]: session["user"]["id"] for session in sessions}


def assert_work(sessions, *gateways):
    for gateway in gateways:
        for token, user_id in sessions.items():
            reply = gateway.api.get("/users/me", token=token, headers=NO_CACHE)
            assert assert_ok(reply)["id"] == user_id
            assert gateway.api.get("/auth", token=token).headers["X-User-Id"] == user_id


def assert_ended(tokens, gateway):
    for token in tokens:
        assert_problem(gateway.api.get("/auth", token=token), 401, "invalid_user_token")


def wait_until_ended(tokens, gateway):
    """For a replica that is told through Redis."""
    wait_until(lambda: all(gateway.api.get("/auth", token=token).status == 401 for token in tokens),
               what="the other replica to refuse the sessions")


def refreshes(issuer):
    return sum(b"grant_type=refresh_token" in call.body for call in issuer.calls("token"))


def refresh_at_once(issuer, sessions, *gateways):
    """Use each session on each replica at the same moment. Returns the number of refreshes."""
    before = refreshes(issuer)
    issuer.expire_tokens()
    reads = [(gateway, token) for gateway in gateways for token in sessions] * 2
    for reply in concurrently(len(reads), lambda n: reads[n][0].api.get(
            "/users/me", token=reads[n][1], headers=NO_CACHE)):
        assert_ok(reply)
    assert set(issuer.presented.values()) == {1}, "a refresh token was sent twice"
    return refreshes(issuer) - before


def finish_upgrade(old, new):
    seen = len(new.log())
    old.stop()
    new.wait_for_log("no replica of an older release is left", after=seen)


def test_an_upgrade_logs_nobody_out(old, start_new, issuer, people):
    sso = people[0]
    sessions = log_in_on(old, sso, *people)
    new = start_new()
    assert_work(sessions, new, old)
    sessions |= log_in_on(new, *people) | log_in_on(old, *people)
    assert_work(sessions, old, new)
    assert refresh_at_once(issuer, sessions, old, new) == 1

    finish_upgrade(old, new)
    assert_work(sessions, new)
    assert refresh_at_once(issuer, sessions, new) == 1

    # Each later login has a grant of its own, which leaves the shared one alone.
    phone, laptop = log_in_on(new, sso), log_in_on(new, sso)
    assert refresh_at_once(issuer, sessions | phone | laptop, new) == 3
    assert_ok(log_out(new, *phone), 204)
    assert len(issuer.live_tokens()) == 2
    assert_ended(phone, new)
    assert_work(sessions | laptop, new)


@pytest.mark.parametrize("refreshed_on", ["old", "new"])
def test_each_release_uses_the_tokens_that_the_other_has_refreshed(
        old, start_new, issuer, people, refreshed_on):
    new = start_new()
    first, second = (old, new) if refreshed_on == "old" else (new, old)
    sessions = log_in_on(old, people[0]) | log_in_on(new, people[0])

    assert refresh_at_once(issuer, sessions, first) == 1
    assert_work(sessions, second)
    assert refreshes(issuer) == 1
    assert refresh_at_once(issuer, sessions, second) == 1
    assert_work(sessions, first)


def test_a_logout_on_either_release_ends_that_session_on_both(old, start_new, people):
    new = start_new()
    kept = log_in_on(old, *people) | log_in_on(new, *people)
    for made_on, ended_on in (old, new), (new, old):
        sessions = log_in_on(made_on, *people)
        assert_work(sessions, old, new)
        for token in sessions:
            assert_ok(log_out(ended_on, token), 204)
        assert_ended(sessions, ended_on)
        wait_until_ended(sessions, made_on)
        assert_work(kept, old, new)


def test_ending_all_sessions_covers_those_of_the_release(old, start_new, sandbox, issuer, people):
    sessions = log_in_on(old, *people, *people)
    others = log_in_on(old, ("sso", issuer, issuer.add_user()),
                       ("web", sandbox.web, sandbox.web.add_user()))
    new = start_new()
    sessions |= log_in_on(new, *people)
    finish_upgrade(old, new)
    sessions |= log_in_on(new, *people)
    assert_work(sessions, new)

    for provider, _, user in people:
        assert_ok(new.api.delete(user_path(provider, user) + "/sessions"), 204)
    assert_ended(sessions, new)
    assert_problem(new.api.get(user_path("sso", people[0][2])), 403, "consent_required")

    assert_work(others | log_in_on(new, *people), new)
    assert_ended(sessions, new)

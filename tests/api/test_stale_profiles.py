"""Hot profiles are refreshed ahead; stale ones stand in during an outage, never after a refusal."""

import pytest

from harness import assert_ok, assert_problem, user_path, wait_until
from harness.replica_steps import ask_vendor, hold_heartbeat, source, wait_for_redis
from sandbox import faults

TTL = 600
CACHE = {"profile_ttl": f"{TTL}s", "not_found_ttl": f"{TTL}s", "stale_if_error": "1h"}


@pytest.fixture(autouse=True)
def held_clock(clock):
    clock.hold()


def test_a_hot_profile_is_refreshed_before_it_expires(start_gateway, sandbox, clock):
    api, web = start_gateway(cache=CACHE).api, sandbox.web
    hot, idle = web.add_users(2, nickname="Old")
    assert_ok(api.get(user_path("web", idle)))
    assert_ok(api.get(user_path("web", hot)))
    web.update_user(hot, nickname="New")
    web.reset_calls()

    clock.advance(TTL * 0.79)
    assert source(api.get(user_path("web", idle))) == "memory"
    clock.advance(TTL * 0.02)
    assert source(api.get(user_path("web", hot))) == "memory"

    # Unasked, and once.
    wait_until(web.count, what="the refresh")
    wait_until(lambda: api.get(user_path("web", hot)).json["nickname"] == "New")
    assert [call.path.rpartition("/")[2] for call in web.calls()] == [hot.subject]


def test_a_stale_profile_is_served_marked_while_the_vendor_fails(
        start_gateway, redis_server, sandbox, clock):
    one, other = (start_gateway(redis=redis_server, cache=CACHE) for _ in range(2))
    hasty = start_gateway(redis=redis_server, cache=CACHE, providers={"web": {"timeout": "100ms"}})
    wait_for_redis(one, other, hasty)
    web, user = sandbox.web, sandbox.web.add_user(nickname="Old")
    path = user_path("web", user)
    assert_ok(one.api.get(path))
    web.update_user(user, nickname="New")
    clock.advance(TTL + 1)

    for gateway, fault in [(hasty, faults.Hang()), (other, faults.ServerError()),
                           (one, faults.Html(200)), (other, faults.RateLimited(60))]:
        web.inject(fault)
        reply = gateway.api.get(path)
        assert (source(reply), reply.json["nickname"]) == ("stale", "Old"), fault
        assert "ttl=-" in reply.headers["Cache-Status"] and reply.headers["Age"]
        web.clear_faults()

    web.inject(faults.ServerError())
    assert_problem(ask_vendor(one, "web", user), 503, "provider_unavailable")
    assert_problem(one.api.get(user_path("web", web.add_user())), 503, "provider_unavailable")
    web.clear_faults()
    reply = one.api.get(path)
    assert (source(reply), reply.json["nickname"]) == ("vendor", "New")


def test_staleness_has_a_limit(start_gateway, sandbox, clock):
    api = start_gateway(cache=CACHE).api
    path = user_path("web", sandbox.web.add_user())
    assert_ok(api.get(path))
    sandbox.web.stop()
    clock.advance(TTL + 3599)
    assert source(api.get(path)) == "stale"
    clock.advance(1)
    assert_problem(api.get(path), 503, "provider_unavailable")


def test_nothing_stale_is_served_after_a_refusal(start_gateway, redis_server, sandbox, clock):
    one, other = (start_gateway(redis=redis_server, cache=CACHE) for _ in range(2))
    hold_heartbeat(clock, one, other)
    leaver, removed = sandbox.web.add_user(), sandbox.mini.add_user()
    refusals = {user_path("web", leaver): (403, "consent_required"),
                user_path("mini", removed): (404, "user_not_found")}
    token = sandbox.web.issue_token(sandbox.web.add_user())
    for gateway in one, other:
        for path in refusals:
            assert_ok(gateway.api.get(path))
        assert_ok(gateway.api.get("/users/me?provider=web", token=token))

    entries = other.metrics()("idmux_cache_entries")
    sandbox.web.withdraw_consent(leaver)
    sandbox.mini.remove_user(removed)
    clock.advance(TTL)
    for path, refusal in refusals.items():
        assert_problem(one.api.get(path), *refusal)
    wait_until(lambda: other.metrics()("idmux_cache_entries") <= entries - len(refusals),
               what="the other replica to drop the profiles")

    sandbox.web.stop()
    sandbox.mini.stop()
    clock.advance(TTL)  # The refusals have expired too.
    for gateway in one, other:
        for path in refusals:
            assert_problem(gateway.api.get(path), 503, "provider_unavailable")
    assert_problem(one.api.get("/users/me?provider=web", token=token), 503, "provider_unavailable")

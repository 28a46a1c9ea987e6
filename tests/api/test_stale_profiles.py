"""Hot profiles are refreshed ahead; stale ones stand in during an outage, never after a refusal."""

import time

from harness import assert_ok, assert_problem, user_path, wait_until
from harness.replica_steps import ask_vendor, sleep_until, source, wait_for_redis
from sandbox import faults

TTL = 0.2
BRIEF = {"profile_ttl": "200ms", "not_found_ttl": "200ms"}


def test_a_hot_profile_is_refreshed_before_it_expires(start_gateway, sandbox):
    web = sandbox.web

    def is_refreshed_in_the_background(ttl):
        api = start_gateway(cache={"profile_ttl": f"{ttl}s"}).api
        hot, idle = web.add_users(2, nickname="Old")
        assert_ok(api.get(user_path("web", idle)))
        assert_ok(api.get(user_path("web", hot)))
        fetched = time.time()
        web.update_user(hot, nickname="New")
        web.reset_calls()

        sleep_until(fetched + ttl * 0.81)
        if source(api.get(user_path("web", hot))) != "memory":
            return False

        # Unasked, and once.
        wait_until(web.count, what="the refresh")
        wait_until(lambda: api.get(user_path("web", hot)).json["nickname"] == "New")
        assert [call.path.rpartition("/")[2] for call in web.calls()] == [hot.subject]
        return True

    # A busy machine can miss the short TTL's last fifth.
    assert is_refreshed_in_the_background(1) or is_refreshed_in_the_background(10)


def test_a_stale_profile_is_served_marked_while_the_vendor_fails(
        start_gateway, redis_server, sandbox):
    one, other = (start_gateway(redis=redis_server, cache=BRIEF,
                                providers={"web": {"timeout": "1s"}}) for _ in range(2))
    wait_for_redis(one, other)
    web, user = sandbox.web, sandbox.web.add_user(nickname="Old")
    path = user_path("web", user)
    assert_ok(one.api.get(path))
    web.update_user(user, nickname="New")
    time.sleep(TTL)

    for gateway, fault in [(one, faults.Hang()), (other, faults.ServerError()),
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


def test_staleness_has_a_limit(start_gateway, sandbox):
    api = start_gateway(cache={**BRIEF, "stale_if_error": "100ms"}).api
    path = user_path("web", sandbox.web.add_user())
    assert_ok(api.get(path))
    sandbox.web.stop()
    time.sleep(TTL + 0.1)
    assert_problem(api.get(path), 503, "provider_unavailable")


def test_nothing_stale_is_served_after_a_refusal(start_gateway, redis_server, sandbox):
    one, other = (start_gateway(redis=redis_server, cache=BRIEF) for _ in range(2))
    wait_for_redis(one, other)
    leaver, removed = sandbox.web.add_user(), sandbox.mini.add_user()
    refusals = {user_path("web", leaver): (403, "consent_required"),
                user_path("mini", removed): (404, "user_not_found")}
    token = sandbox.web.issue_token(sandbox.web.add_user())
    for gateway in one, other:
        for path in refusals:
            assert_ok(gateway.api.get(path))
        assert_ok(gateway.api.get("/users/me?provider=web", token=token))

    sandbox.web.withdraw_consent(leaver)
    sandbox.mini.remove_user(removed)
    time.sleep(TTL)
    for path, refusal in refusals.items():
        assert_problem(one.api.get(path), *refusal)

    sandbox.web.stop()
    sandbox.mini.stop()
    time.sleep(1)  # The refusals have expired too, and their news has had its time.
    for gateway in one, other:
        for path in refusals:
            assert_problem(gateway.api.get(path), 503, "provider_unavailable")
    assert_problem(one.api.get("/users/me?provider=web", token=token), 503, "provider_unavailable")

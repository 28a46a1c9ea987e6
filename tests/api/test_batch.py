"""POST /users/batch: the caches first, then as few vendor calls as can be."""

import json
import random

from harness import assert_ok, assert_problem, in_background, key_of, user_path, wait_until
from harness.paging import ids_in, ids_of
from harness.steps import NO_CACHE
from harness.vendor_steps import When
from sandbox import faults


def batch(api, ids, **options):
    return assert_ok(api.post("/users/batch", json={"ids": ids}, **options))


def errors_in(reply):
    return [(error["id"], error["code"]) for error in reply["errors"]]


def test_users_and_errors_come_in_the_order_asked(start_gateway, sandbox):
    api = start_gateway(callers={"narrow": {"providers": ["web"], "fields": ["nickname"]}}).api
    good = [one for name in ("web", "mini", "chat")
            for one in ids_of(name, sandbox[name].add_users(4))]
    bad = {"mini:1": "user_not_found", "mini:007": "user_not_found", "mini:x": "user_not_found",
           'chat:{"$ne":null}': "user_not_found", "web:gone": "consent_required",
           "wallet:1": "consent_required", "nowhere:1": "unknown_provider",
           "": "invalid_request", "web": "invalid_request", "web:": "invalid_request",
           "web:..": "invalid_request", "web:a\r\nb": "invalid_request",
           "web:" + "a" * 2000: "invalid_request"}
    asked = [*good, *bad] * 2
    random.Random(1).shuffle(asked)
    assert_ok(api.get(f"/users/{good[0]}"))

    for _ in ("cold", "cached"):
        reply = batch(api, asked)
        assert ids_in(reply) == [one for one in asked if one in good]
        assert errors_in(reply) == [(one, bad[one]) for one in asked if one in bad]
        assert [sandbox.web.count(), sandbox.mini.count("read", "list"),
                sandbox.chat.count()] == [5, 1, 1]
    for user in reply["users"]:
        assert user == assert_ok(api.get(f"/users/{user['id']}",
                                         headers={"Cache-Control": "no-cache"}))

    narrow = batch(api, [good[4], good[0]], key=key_of("narrow"))
    assert [set(user) for user in narrow["users"]] == [{"id", "provider", "subject", "nickname"}]
    assert errors_in(narrow) == [(good[4], "forbidden")]
    assert batch(api, []) == {"users": [], "errors": []}


def test_a_bad_body_is_refused_whole(api, sandbox):
    for body, named in [({}, "ids"), ({"ids": "web:a"}, "ids"), ({"ids": ["web:a", 1]}, "ids"),
                        ({"ids": [None]}, "ids"), ({"ids": [], "fields": []}, "fields"),
                        ({"ids": ["web:a"] * 1001}, "1000"), (["web:a"], "object")]:
        assert_problem(api.post("/users/batch", json=body), 400, "invalid_request", named)
    assert sandbox.web.count() == 0


def test_1000_cold_ids_take_at_most_10_calls(gateway, sandbox):
    api = gateway.client(validate=False)  # The schema check would take most of the time.
    for name, parameter in [("mini", "where"), ("chat", "q")]:
        ids = ids_of(name, sandbox[name].add_users(1000))
        assert ids_in(batch(api, ids)) == ids
        calls = sandbox[name].calls("list")
        assert sandbox[name].count() <= 10  # minapp's login included
        assert calls and all("$in" in call.query[parameter] for call in calls)

        sandbox[name].reset_calls()
        assert ids_in(batch(api, ids)) == ids
        assert_ok(api.get(f"/users/{ids[500]}"))
        assert sandbox[name].count() == 0


def test_long_ids_are_spread_over_urls_that_servers_take(api, sandbox):
    sandbox.chat.assume(max_url_length=8192)
    ids = ids_of("chat", [sandbox.chat.add_user(_id=f"{n}" + '鹭"' * 50) for n in range(30)])
    assert ids_in(batch(api, ids)) == ids
    ids = ids_of("chat", [sandbox.chat.add_user(_id=f"{n}" + '"' * 200) for n in range(30)])
    assert ids_in(batch(api, ids)) == ids


def test_only_what_the_cache_lacks_is_asked_for(api, sandbox):
    users = sandbox.chat.add_users(4)
    ids = ids_of("chat", users)
    batch(api, ids[:2])
    batch(api, ids)
    asked = json.loads(sandbox.chat.calls()[-1].query["q"])["_id"]["$in"]
    assert sorted(asked) == [user.subject for user in users[2:]]

    sandbox.chat.update_user(users[0], nickname="Egret")
    assert batch(api, ids)["users"][0]["nickname"] != "Egret"
    fresh = batch(api, ids, headers={"Cache-Control": "no-cache"})
    assert fresh["users"][0]["nickname"] == "Egret"


def test_single_reads_go_eight_at_a_time(api, sandbox):
    ids = ids_of("web", sandbox.web.add_users(60))
    other = ids_of("chat", sandbox.chat.add_users(2))
    with sandbox.web.hold("read") as gate:
        reply = in_background(lambda: batch(api, ids + other))
        gate.wait(8)
        wait_until(sandbox.chat.count, what="the other provider, which has a queue of its own")
        assert_ok(api.get(f"/users/{other[0]}"))
    assert ids_in(reply.result()) == ids + other
    assert (sandbox.web.count(), sandbox.web.peak_concurrency) == (60, 8)


def test_redis_is_asked_in_one_round_trip(start_gateway, sandbox, redis_server):
    ids = [one for name in ("mini", "chat") for one in ids_of(name, sandbox[name].add_users(25))]
    settings = {"redis": {**redis_server.settings(), "timeout": "10s"}, "workers": 1}
    batch(start_gateway(**settings).api, ids)
    api = start_gateway(**settings).api
    assert_ok(api.get(user_path("web", sandbox.web.add_user())))  # Opens the connection.
    calls = sandbox.mini.count() + sandbox.chat.count()

    def unread():
        """The bytes that wait in Redis's sockets."""
        with open("/proc/net/tcp") as table:
            rows = [line.split() for line in table][1:]
        return sum(int(row[4].partition(":")[2], 16) for row in rows
                   if row[1].endswith(f":{redis_server.port:04X}"))

    # A frozen server answers nothing, so all that reaches it was sent without waiting.
    key = min(redis_server.client.keys(), key=len)
    commands = len(b"*2\r\n$3\r\nGET\r\n$%d\r\n%s\r\n" % (len(key), key)) * len(ids)
    redis_server.freeze()
    reply = in_background(lambda: batch(api, ids))
    try:
        wait_until(lambda: unread() >= commands, what="every key to be asked for")
    finally:
        redis_server.thaw()
    assert ids_in(reply.result()) == ids
    assert sandbox.mini.count() + sandbox.chat.count() == calls


def test_a_failing_vendor_costs_only_its_own_ids_and_nobody_is_taken_for_missing(api, sandbox):
    web, chat = (ids_of(name, sandbox[name].add_users(3)) for name in ("web", "chat"))
    cut_short = faults.Rewrite(lambda body: body["result"]["data"].pop())
    for fault in (faults.Html(), cut_short, faults.OtherUser(sandbox.chat.add_user())):
        sandbox.chat.inject(fault)
        reply = batch(api, chat + web, headers=NO_CACHE)
        assert ids_in(reply)[-3:] == web and reply["errors"]
        assert {error["code"] for error in reply["errors"]} == {"provider_error"}
        sandbox.chat.clear_faults()
    assert ids_in(batch(api, chat + web)) == chat + web


def test_a_record_that_fails_every_call_it_is_in_fails_alone(api, sandbox):
    users = sandbox.chat.add_users(100)
    broken = sandbox.chat.add_user(_id="broken")
    ids = ids_of("chat", users)
    sandbox.chat.inject(When("broken", faults.ServerError()))

    reply = batch(api, ids[:40] + ids_of("chat", [broken]) + ids[40:])
    assert (ids_in(reply), errors_in(reply)) == (ids, [("chat:broken", "provider_unavailable")])
    assert sandbox.chat.count() < 40  # It was found by halving, with each failure tried thrice.


def test_a_vendor_that_fails_every_call_is_not_asked_for_each_id(api, sandbox):
    ids = ids_of("chat", sandbox.chat.add_users(1000))
    sandbox.chat.inject(faults.Html())
    assert errors_in(batch(api, ids)) == [(one, "provider_error") for one in ids]
    assert sandbox.chat.count() < 50


def test_a_single_read_does_not_wait_for_a_batch(start_gateway, sandbox):
    api = start_gateway(providers={"web": {"max_in_flight": 4, "timeout": "60s"}}).api
    ids = ids_of("web", sandbox.web.add_users(40))
    with sandbox.web.hold("read", times=3) as gate:
        reply = in_background(lambda: batch(api, ids))
        gate.wait(3)  # The batch leaves the fourth slot free.
        for one in ids:
            assert_ok(api.get(f"/users/{one}"))
        assert sandbox.web.count() == 3 + 40
    assert ids_in(reply.result()) == ids


def test_stale_users_are_named(api, sandbox, clock):
    ids = ids_of("chat", sandbox.chat.add_users(2))
    assert "stale" not in batch(api, ids)
    sandbox.chat.stop()
    clock.advance(301)
    reply = batch(api, ids)
    assert reply["stale"] == ids_in(reply) == ids


def test_a_reply_too_large_to_hold_is_refused(api, sandbox):
    large = "chat:" + sandbox.chat.add_user(description="a" * 100_000).subject
    assert len(batch(api, [large] * 10)["users"]) == 10
    assert_problem(api.post("/users/batch", json={"ids": [large] * 1000}), 413, "too_large")

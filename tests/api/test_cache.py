"""The two tiers of the cache: what is kept, where, and for how long."""

import base64

import pytest

from harness import assert_ok, assert_problem, start_concurrently, user_path, wait_until
from harness.steps import fetch, log_in, whose


def source(reply):
    """"miss", "memory", "redis" and so on."""
    return reply.headers["Cache-Status"].partition("; ttl=")[0].rpartition("=")[2]


def test_a_second_gateway_needs_no_vendor_call(start_gateway, sandbox, redis_server):
    settings = {"redis": redis_server, "cache": {"not_found_ttl": "5m"}}
    first = start_gateway(**settings).api
    paths = [user_path(name, sandbox[name].add_user()) for name in ("web", "mini", "chat")]
    token = sandbox.chat.issue_token(sandbox.chat.add_user())
    session = log_in(first, "wallet", sandbox.wallet, sandbox.wallet.add_user())["token"]
    reads = [*((path, None) for path in paths), ("/users/me?provider=chat", token),
             ("/users/me", session)]
    originals = [first.get(path, token=token) for path, token in reads]
    assert_problem(first.get("/users/mini:404"), 404, "user_not_found")

    second = start_gateway(**settings).api
    for vendor in sandbox.vendors():
        vendor.reset_calls()
    for (path, token), original in zip(reads, originals):
        reply = second.get(path, token=token)
        assert (assert_ok(reply), source(reply)) == (original.json, "redis")
        assert reply.headers["ETag"] == original.headers["ETag"]
    assert_problem(second.get("/users/mini:404"), 404, "user_not_found")
    assert [vendor.count() for vendor in sandbox.vendors()] == [0] * 4
    wait_until(lambda: source(second.get(paths[0])) == "memory")

    # The app's token is shared too.
    assert_ok(second.get(user_path("mini", sandbox.mini.add_user())))
    assert [call.endpoint for call in sandbox.mini.calls()] == ["read"]


def test_without_redis_each_gateway_keeps_its_own(start_gateway, sandbox):
    path = user_path("web", sandbox.web.add_user())
    for api in (start_gateway().api, start_gateway().api):
        assert [source(api.get(path)) for _ in range(3)] == ["miss", "memory", "memory"]
    assert sandbox.web.count() == 2


@pytest.mark.parametrize("shared", [False, True])
def test_concurrent_misses_make_one_call(start_gateway, start_redis, sandbox, shared):
    gateway = start_gateway(workers=4, redis=start_redis() if shared else None,
                            providers={name: {"timeout": "60s"} for name in sandbox})
    token = sandbox.chat.issue_token(sandbox.chat.add_user())

    def misses():
        return gateway.metrics()("idmux_cache_lookups_total", tier="memory", result="miss")

    for vendor, endpoint, path, status in [
        (sandbox.mini, "read", user_path("mini", sandbox.mini.add_user()), 200),
        (sandbox.mini, "read", "/users/mini:404", 404),
        (sandbox.chat, "me", "/users/me?provider=chat", 200),
    ]:
        vendor.reset_calls()
        before = misses()
        with vendor.hold(endpoint) as gate:
            futures = start_concurrently(16, lambda _: gateway.api.get(path, token=token))
            gate.wait()
            wait_until(lambda: misses() >= before + 16, what="every request to have missed")
        assert [future.result().status for future in futures] == [status] * 16
        assert vendor.count(endpoint) == 1


def test_the_call_outlives_the_client_that_caused_it(gateway, sandbox):
    path = user_path("web", sandbox.web.add_user())
    with sandbox.web.hold("read") as gate:
        raw = gateway.raw()
        raw.send(f"GET {path} HTTP/1.1\r\nHost: a\r\n"
                 f"Authorization: Bearer {gateway.api.key}\r\n\r\n")
        gate.wait()
        raw.close(reset=True)
    assert_ok(gateway.api.get(path))
    assert sandbox.web.count() == 1


def test_steady_reads_extend_nothing(start_gateway, sandbox, redis_server, clock):
    """What the vendor revokes is refused within one TTL, on every replica."""
    clock.hold()
    replicas = [start_gateway(redis=redis_server, cache={"profile_ttl": "8m"}).api
                for _ in range(2)]
    member, chatter, payer = (sandbox[name].add_user() for name in ("web", "chat", "wallet"))
    session = log_in(replicas[0], "wallet", sandbox.wallet, payer)["token"]
    reads = [(user_path("web", member), None, {403}),
             ("/users/me?provider=chat", sandbox.chat.issue_token(chatter), {401}),
             ("/users/me", session, {401, 403})]
    for api in replicas:
        for path, token, _ in reads:
            assert_ok(api.get(path, token=token))

    sandbox.web.withdraw_consent(member)
    sandbox.chat.revoke_tokens()
    sandbox.wallet.withdraw_consent(payer)
    for minute in range(1, 9):
        clock.advance(60)
        for api in replicas:
            for path, token, refusals in reads:
                reply = api.get(path, token=token)
                assert reply.status in (refusals if minute == 8 else {200, *refusals}), reply


def test_profiles_and_refusals_expire(start_gateway, sandbox, clock):
    clock.hold()
    api = start_gateway(cache={"not_found_ttl": "1s"},
                        providers={"web": {"profile_ttl": "1s"}, "mini": {"profile_ttl": "0s"}}).api
    member, chatter, uncached = (sandbox[name].add_user() for name in ("web", "chat", "mini"))
    assert_ok(api.get(user_path("web", member)))
    assert_ok(api.get(user_path("chat", chatter)))
    assert_problem(api.get("/users/chat:late"), 404, "user_not_found")

    sandbox.web.update_user(member, nickname="Renamed")
    sandbox.chat.add_user(_id="late")
    assert_problem(api.get("/users/chat:late"), 404, "user_not_found")
    assert api.get(user_path("web", member)).json["nickname"] != "Renamed"
    clock.advance(1)
    assert_ok(api.get("/users/chat:late"))
    assert api.get(user_path("web", member)).json["nickname"] == "Renamed"

    kept = api.get(user_path("chat", chatter))
    assert source(kept) == "memory" and kept.headers["Age"] == "1"
    assert [source(api.get(user_path("mini", uncached))) for _ in range(2)] == ["miss"] * 2


def test_refusals_are_cached_and_replace_the_profile(start_gateway, sandbox):
    api = start_gateway(cache={"not_found_ttl": "5m"}).api
    for name, end, status, code in [("web", sandbox.web.withdraw_consent, 403, "consent_required"),
                                    ("chat", sandbox.chat.remove_user, 404, "user_not_found")]:
        user = sandbox[name].add_user()
        assert_ok(api.get(user_path(name, user)))
        end(user)
        assert_problem(fetch(api, name, user), status, code)
        again = api.get(user_path(name, user))
        assert_problem(again, status, code)
        assert (source(again), sandbox[name].count()) == ("memory", 2)

    # A login disproves the refusal.
    user, = sandbox.web.users.values()
    log_in(api, "web", sandbox.web, user)
    assert_ok(api.get(user_path("web", user)))


def test_the_memory_tier_is_bounded(start_gateway, sandbox):
    api = start_gateway(cache={"memory": "1MiB"}).api
    sandbox.chat.assume(gzip_from=1 << 30)
    users = sandbox.chat.add_users(150, description="x" * 10000)
    paths = [user_path("chat", user) for user in users]
    for path in paths:
        assert_ok(api.get(path))
    assert source(api.get(paths[-1])) == "memory"
    assert [source(api.get(path)) for path in paths].count("memory") <= (1 << 20) // 10000


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_ttls_end_just_before_the_vendors_expiry(start_gateway, sandbox, redis_server, zone):
    # The C library takes a zone that it has no file for as UTC, which would prove nothing.
    with open(f"/usr/share/zoneinfo/{zone}", "rb"):
        api = start_gateway(redis=redis_server, env={"TZ": zone},
                            cache={"profile_ttl": "48h"}).api
    redis = redis_server.client
    sandbox.web.assume(token_lifetime=7200)
    sandbox.wallet.assume(utc_offset_hours=5.5, refresh_lifetime=9000)
    sandbox.mini.assume(token_lifetime=5400)

    def longest_new_life(action):
        """The Unix time at which the last of the keys that `action` makes will be gone."""
        known = set(redis.keys())
        action()
        return max(redis.execute_command("PEXPIRETIME", key) / 1000
                   for key in set(redis.keys()) - known)

    for name, issued in (("web", sandbox.web.tokens), ("wallet", sandbox.wallet.refresh_tokens)):
        end = longest_new_life(lambda: log_in(api, name, sandbox[name], sandbox[name].add_user()))
        credential, = issued.values()
        assert credential.expires - 30 < end < credential.expires, name

    end = longest_new_life(lambda: assert_ok(api.get("/users?provider=mini")))
    credential, = sandbox.mini.tokens.values()
    assert credential.expires - 30 < end < credential.expires

    # A profile that came through a token is fresh no longer than the token lives.
    user, = sandbox.wallet.users.values()
    ttl = int(api.get(user_path("wallet", user)).headers["Cache-Status"].partition("ttl=")[2])
    assert 3600 - 60 < ttl < 3600


def test_nothing_in_redis_is_readable(start_gateway, sandbox, redis_server):
    gateway = start_gateway(redis=redis_server)
    api, redis, private = gateway.api, redis_server.client, [gateway.api.key]
    for name, vendor in sandbox.items():
        user = vendor.add_user()
        if name in ("web", "wallet"):
            private.append(log_in(api, name, vendor, user)["token"])
        if name != "mini":
            assert_ok(whose(api, name, vendor.issue_token(user)))
        found = assert_ok(api.get(user_path(name, user)))
        private += [*vendor.secrets(), *(found[field] for field in (
            "subject", "nickname", "email", "phone_number", "picture") if field in found)]

    keys = redis.keys()
    values = [value for key in keys if (value := redis.get(key))]
    assert len(values) >= 10 and {value[0] for value in values} == {1}  # The format's version.
    assert all(redis.pttl(key) != -1 for key in keys)
    stored = b"\n".join(keys + values)
    for text in map(str.encode, private):
        for form in (text, text.hex().encode(), base64.b64encode(text).rstrip(b"=")[:-1]):
            assert form not in stored, text


def test_a_value_decrypts_only_whole_and_under_its_own_key(start_gateway, sandbox, redis_server):
    redis, users = redis_server.client, sandbox.web.add_users(3)
    first = start_gateway(redis=redis_server).api
    keys = []
    for user in users:
        assert_ok(first.get(user_path("web", user)))
        key, = set(redis.keys()) - set(keys)
        keys.append(key)

    value = redis.get(keys[2])
    redis.set(keys[1], redis.get(keys[0]), keepttl=True)
    redis.set(keys[2], value[:-1] + bytes([value[-1] ^ 1]), keepttl=True)
    second = start_gateway(redis=redis_server).api
    replies = [second.get(user_path("web", user)) for user in users]
    assert [reply.json["subject"] for reply in replies] == [user.subject for user in users]
    assert [source(reply) for reply in replies] == ["redis", "miss", "miss"]

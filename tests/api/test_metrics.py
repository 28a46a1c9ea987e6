"""/metrics: each series moves with what it counts."""

import contextlib
import os

from harness import assert_ok, concurrently, in_background, key_of, run_idmux, user_path, wait_until
from harness.steps import fetch, log_in, whose
from sandbox import faults

READ = "GET /users/{id}"


def lookups(gateway):
    return {(labels["tier"], labels["result"]): value
            for name, labels, value in gateway.metrics().samples
            if name == "idmux_cache_lookups_total"}


def test_requests_add_up_across_workers_and_reloads(start_gateway, sandbox):
    gateway = start_gateway(workers=4, callers={"orders": {"scopes": ["users:read"]}})
    path = user_path("web", sandbox.web.add_user())
    clients = [gateway.client(key_of("orders"), validate=False) for _ in range(8)]

    def read(index):
        for _ in range(10):
            assert clients[index].get(path).status == 200
        return gateway.metrics()  # Scrapes meet the counting.

    before = gateway.metrics()
    assert [value for name, _, value in before.samples if "reloads" in name] == [0, 0]
    concurrently(8, read)
    gateway.reload(cache={"profile_ttl": "1h"})
    gateway.reload(accepted=False, colour="blue")
    concurrently(8, read)
    clients[0].get("/metrics")
    clients[0].get(path, key=None)
    clients[0].get("/nowhere")

    metrics = gateway.metrics()
    for labels, count in [({"route": READ, "caller": "orders", "status": 200}, 160),
                          ({"route": "GET /metrics", "caller": "orders", "status": 403}, 1),
                          ({"route": READ, "caller": "-", "status": 401}, 1),
                          ({"route": "none", "caller": "-", "status": 404}, 1)]:
        assert metrics("idmux_requests_total", **labels) == count
        assert metrics("idmux_request_duration_seconds_count", **labels) == count
        assert metrics("idmux_request_duration_seconds_bucket", le="+Inf", **labels) == count
    for result in ("ok", "failed"):
        assert metrics("idmux_config_reloads_total", result=result) == 1

    series = [(name, *labels.values()) for name, labels, _ in metrics.samples]
    assert len(set(series)) == len(series)
    assert all(name.startswith("idmux_") for name, *_ in series)


def test_vendor_calls_their_latency_and_the_breaker(gateway, api, sandbox):
    user = sandbox.web.add_user()
    sandbox.web.inject(faults.Delay(0.06), "read", times=1)
    assert_ok(fetch(api, "web", user))

    metrics = gateway.metrics()
    assert metrics("idmux_vendor_calls_total", provider="web", operation="read", result="ok") == 1
    for name, labels in [("idmux_vendor_call_duration_seconds", {"provider": "web"}),
                         ("idmux_request_duration_seconds", {"route": READ})]:
        seconds = metrics(f"{name}_sum", **labels)
        buckets = {float(has["le"]): value for found, has, value in metrics.samples
                   if found == f"{name}_bucket" and labels.items() <= has.items()}
        assert 0.06 <= seconds < 30
        assert buckets == {bound: seconds <= bound for bound in buckets} and len(buckets) > 10

    with sandbox.web.hold("read") as gate:
        reply = in_background(lambda: fetch(api, "web", user))
        gate.wait()
        assert gateway.metrics()("idmux_vendor_calls_in_flight", provider="web") == 1
    assert_ok(reply.result())
    assert gateway.metrics()("idmux_vendor_calls_in_flight") == 0

    def breaker_after_a_read():
        fetch(api, "web", user)
        return gateway.metrics()("idmux_provider_breaker_open", provider="web")

    sandbox.web.inject(faults.ServerError(503))
    wait_until(breaker_after_a_read, 30)
    metrics = gateway.metrics()
    assert metrics("idmux_provider_breaker_open") == 1
    assert metrics("idmux_vendor_calls_total", result="provider_unavailable") == (
        sandbox.web.count() - 2)
    sandbox.web.clear_faults()
    wait_until(lambda: not breaker_after_a_read())


def test_cache_results_by_tier_and_the_state_of_redis(start_gateway, sandbox, redis_server):
    first, second = (start_gateway(redis=redis_server) for _ in range(2))
    user, other = sandbox.web.add_users(2)
    for gateway in (first, second):
        wait_until(lambda: gateway.metrics()("idmux_redis_up"))
        for _ in range(3):
            assert_ok(gateway.api.get(user_path("web", user)))

    assert lookups(first) == {("memory", "miss"): 1, ("redis", "miss"): 1, ("memory", "hit"): 2}
    assert lookups(second) == {("memory", "miss"): 1, ("redis", "hit"): 1, ("memory", "hit"): 2}
    assert second.metrics()("idmux_redis_commands_total", result="ok") > 0

    redis_server.stop()
    wait_until(lambda: not second.metrics()("idmux_redis_up"))
    assert_ok(second.api.get(user_path("web", other)))
    assert lookups(second)["redis", "error"] == 1
    assert second.metrics()("idmux_redis_commands_total", result="failed") > 0
    redis_server.start()
    wait_until(lambda: second.metrics()("idmux_redis_up"))


def test_a_stale_reply_is_counted(start_gateway, sandbox):
    gateway = start_gateway(cache={"profile_ttl": "1ms"})
    path = user_path("web", sandbox.web.add_user())
    assert_ok(gateway.api.get(path))
    sandbox.web.inject(faults.Html())

    wait_until(lambda: "stale" in gateway.api.get(path).headers["Cache-Status"])
    assert lookups(gateway)["memory", "stale"] == 1


def test_an_eviction_policy_that_drops_sessions(start_gateway, redis_server):
    redis_server.client.config_set("maxmemory-policy", "volatile-lru")
    gateway = start_gateway(redis=redis_server)
    gateway.wait_for_log("maxmemory-policy is volatile-lru")
    wait_until(lambda: gateway.metrics()("idmux_redis_evicts_sessions", policy="volatile-lru") == 1)

    redis_server.client.config_set("maxmemory-policy", "noeviction")
    wait_until(
        lambda: 'idmux_redis_evicts_sessions{policy="noeviction"} 0' in gateway.metrics().text)


def test_renewals_and_the_backlog(start_gateway, sandbox, redis_server):
    gateway = start_gateway(redis=redis_server)
    member, customer = sandbox.mini.add_user(), sandbox.wallet.add_user()

    def renewals():
        return {tuple(labels.values()): value for name, labels, value in gateway.metrics().samples
                if name == "idmux_token_renewals_total"}

    expected = {(provider, owner, result): 0 for result in ("ok", "failed")
                for provider, owner in [("mini", "app"), ("wallet", "user")]}
    assert renewals() == expected

    assert_ok(fetch(gateway.api, "mini", member))
    sandbox.mini.revoke_tokens()
    sandbox.mini.client_secret = "rotated"
    assert fetch(gateway.api, "mini", member).status == 502
    expected |= {("mini", "app", "ok"): 1, ("mini", "app", "failed"): 1}
    assert renewals() == expected

    # Redis goes away while new tokens are on their way, so they wait in the backlog.
    log_in(gateway.api, "wallet", sandbox.wallet, customer)
    sandbox.wallet.expire_tokens()
    assert gateway.metrics()("idmux_store_backlog_entries") == 0
    with sandbox.wallet.hold("refresh", after=True) as gate:
        reply = in_background(lambda: fetch(gateway.api, "wallet", customer))
        gate.wait()
        redis_server.stop(save=True)
    reply.result()
    assert renewals() == expected | {("wallet", "user", "ok"): 1}
    wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries"))
    redis_server.start()
    wait_until(lambda: not gateway.metrics()("idmux_store_backlog_entries"))


def test_gauges_and_lost_log_lines(start_gateway, sandbox):
    reader, writer = os.pipe()
    gateway = start_gateway(cache={"memory": "8MiB"}, stdout=writer)
    os.close(writer)
    before = gateway.metrics()
    version = run_idmux("--version").stdout.split()[1]
    assert before("idmux_build_info", version=version) == 1
    assert before("idmux_cache_memory_limit_bytes") == 8 << 20
    assert before("idmux_log_lines_dropped_total") == 0
    assert "idmux_redis_up" not in before.text

    for user in sandbox.web.add_users(3, nickname="x" * 1000):
        assert_ok(gateway.api.get(user_path("web", user)))
    for name, least in [("idmux_cache_entries", 3), ("idmux_cache_memory_bytes", 3000)]:
        assert least <= gateway.metrics()(name) - before(name) < 3 * least

    with contextlib.ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(gateway.raw())
        wait_until(lambda: gateway.metrics()("idmux_connections") == 4)
    wait_until(lambda: gateway.metrics()("idmux_connections") == 1)

    gateway.reload(cache={"memory": "4MiB"}, providers={"mini": None})
    assert gateway.metrics()("idmux_cache_memory_limit_bytes") == 4 << 20
    assert 'idmux_provider_breaker_open{provider="mini"}' not in gateway.metrics().text

    os.close(reader)
    wait_until(lambda: gateway.metrics()("idmux_log_lines_dropped_total"))


def test_nothing_that_a_request_holds_becomes_a_label(gateway, api, sandbox):
    user = sandbox.chat.add_user(_id="marker1", nickname="marker2")

    assert_ok(api.get(user_path("chat", user), headers={"X-Request-Id": "marker3"}))
    assert_ok(api.patch(user_path("chat", user), json={"nickname": "marker4"}))
    assert_ok(api.post("/users/batch", json={"ids": ["chat:marker1", "marker5:x"]}))
    assert_ok(api.get("/users?q=marker6"))
    whose(api, "web", "marker7")
    for path in ("/users/marker:8", "/marker9", "/auth/marker10", "/providers/marker/proxy/marker"):
        api.get(path)
    api.get("/providers", key="marker11")
    with gateway.raw() as raw:
        raw.send("MARKER /users/chat:marker1 HTTP/1.1\r\nHost: marker\r\n\r\n")
        raw.read_reply()

    metrics = gateway.metrics()
    assert metrics("idmux_requests_total") == 11
    assert "marker" not in metrics.text.lower()

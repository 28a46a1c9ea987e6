"""Retries, the circuit breaker, the cap on calls in flight, and rate limits."""

from harness import (
    assert_ok, assert_problem, concurrently, in_background, start_concurrently, user_path,
    wait_until)
from harness.replica_steps import (
    ask_vendor, log_in, log_out, rename, try_login, wait_for_redis, wait_for_status)
from harness.vendor_steps import health
from sandbox import alipay, faults


def has_taken(gateway, reads):
    """Whether so many reads by id have missed the memory, and so are at the provider's limiter."""
    return gateway.metrics()("idmux_cache_lookups_total", tier="memory", result="miss") >= reads


def test_reads_are_retried(gateway, sandbox):
    for name, vendor in sandbox.items():
        user = vendor.add_user()
        if name == "wallet":
            log_in(gateway, sandbox, name, user)
        passing = [faults.ServerError(), faults.Html(502), faults.Drop()]
        for fault in passing + [alipay.Result("UNKNOWN_EXCEPTION")] * (name == "wallet"):
            vendor.reset_calls()
            vendor.inject(fault, vendor.READ, times=1)
            assert_ok(ask_vendor(gateway, name, user))
            assert vendor.count(vendor.READ) == 2, (name, fault)

    sandbox.web.inject(faults.ServerError(503), "list", times=2)
    assert_ok(gateway.api.get("/users", params={"provider": "web"}))


def test_retries_end_with_three_tries_or_the_deadline(start_gateway, sandbox):
    gateway = start_gateway(providers={"chat": {"timeout": "300ms"}})
    sandbox.web.inject(faults.ServerError())
    assert_problem(ask_vendor(gateway, "web", sandbox.web.add_user()), 503, "provider_unavailable")
    assert sandbox.web.count() == 3

    sandbox.chat.inject(faults.Hang())
    assert_problem(ask_vendor(gateway, "chat", sandbox.chat.add_user()), 504, "provider_timeout")
    assert gateway.metrics()("idmux_vendor_calls_total", provider="chat") == 1


def test_nothing_else_is_retried(gateway, sandbox):
    web, mini, chat, wallet = sandbox.values()
    visitor, account, member, payer = (vendor.add_user() for vendor in sandbox.values())
    api = gateway.api
    calls = [
        (web, "token", lambda: try_login(gateway, "web", web.issue_code(visitor))),
        (wallet, "token", lambda: try_login(gateway, "wallet", wallet.issue_code(payer))),
        (chat, "upsert", lambda: api.post(user_path("chat", member) + "/tokens", json={})),
        (chat, "upsert", lambda: rename(gateway, member, "Renamed")),
        (mini, "update", lambda: api.patch(user_path("mini", account),
                                           json={"attributes": {"level": 3}})),
    ]
    for vendor, endpoint, call in calls:
        unknown = [alipay.Result("UNKNOWN_EXCEPTION")] * (vendor is wallet)
        for fault in [faults.ServerError(after=True), faults.Drop(after=True), *unknown]:
            assert call().status < 300  # Leaves a pooled connection, and the breaker closed.
            vendor.reset_calls()
            vendor.inject(fault, endpoint, times=1)
            assert_problem(call(), 503, "provider_unavailable")
            assert vendor.count(endpoint) == 1, (endpoint, fault)

    token = log_in(gateway, sandbox, "wallet", wallet.add_user())
    wallet.inject(faults.ServerError(), "revoke")
    assert_ok(log_out(gateway, token), 204)
    assert wallet.count("revoke") == 1

    web.reset_calls()
    web.inject(faults.Html(200))
    assert_problem(ask_vendor(gateway, "web", web.add_user()), 502, "provider_error")
    assert web.count() == 1


def test_the_breaker_opens_and_closes(gateway, sandbox, clock):
    web, user = sandbox.web, sandbox.web.add_user()
    for _ in range(10):  # A refusal is an answer.
        assert_problem(ask_vendor(gateway, "web", "0" * 24), 403, "consent_required")
    assert health(gateway, "web")["breaker"] == "closed"

    clock.hold(steady=True)
    web.inject(faults.ServerError())
    concurrently(5, lambda _: ask_vendor(gateway, "web", user))
    wait_until(lambda: health(gateway, "web")["breaker"] == "open")
    assert gateway.metrics()("idmux_provider_breaker_open", provider="web") == 1

    web.reset_calls()
    for _ in range(20):
        reply = ask_vendor(gateway, "web", user)
        assert_problem(reply, 503, "provider_unavailable", naming="breaker")
        assert reply.headers["Retry-After"] == "1"
    assert web.count() == 0
    assert_ok(ask_vendor(gateway, "chat", sandbox.chat.add_user()))

    web.clear_faults()
    clock.advance(1, steady=True)
    assert_ok(ask_vendor(gateway, "web", user))
    assert health(gateway, "web") == {"status": "ok", "breaker": "closed"}


def test_a_vendor_that_cannot_be_reached_opens_the_breaker_with_no_check(gateway, sandbox):
    sandbox.web.stop()
    for _ in range(5):
        assert_problem(ask_vendor(gateway, "web", "a"), 503, "provider_unavailable", "reached")
    assert health(gateway, "web")["breaker"] == "open"


def test_calls_left_hanging_do_not_count_against_a_vendor_that_is_back(start_gateway, sandbox):
    gateway = start_gateway(providers={"web": {"timeout": "5s"}})
    web, user = sandbox.web, sandbox.web.add_user()
    web.inject(faults.Hang(), times=6)
    hanging = start_concurrently(6, lambda _: ask_vendor(gateway, "web", user))
    wait_until(lambda: web.count() == 6)
    assert_ok(ask_vendor(gateway, "web", user))
    for read in hanging:
        assert_problem(read.result(), 504, "provider_timeout")
    assert_ok(ask_vendor(gateway, "web", user))
    assert web.count() == 8  # There was no health check either.


def test_a_hanging_vendor_is_capped_and_holds_up_no_other(start_gateway, sandbox):
    gateway = start_gateway(providers={"web": {"max_in_flight": 3, "timeout": "60s"}})
    web, users = sandbox.web, sandbox.web.add_users(540)
    ids = [f"web:{user.subject}" for user in users]
    with web.hold() as gate:
        connections = [gateway.raw(timeout=60) for _ in ids]
        for connection, id in zip(connections, ids):
            connection.send(f"GET /users/{id} HTTP/1.1\r\nHost: idmux\r\n"
                            f"Authorization: Bearer {gateway.api.key}\r\n\r\n")
        gate.wait(3)
        wait_until(lambda: gateway.metrics()("idmux_requests_total", status=503) == 540 - 3 - 512)
        assert gateway.metrics()("idmux_vendor_calls_in_flight", provider="web") == 3
        for name in "mini", "chat":
            assert_ok(ask_vendor(gateway, name, sandbox[name].add_user()))

    replies = [connection.read_reply() for connection in connections]
    for connection in connections:
        connection.close()
    assert web.peak_concurrency == 3
    assert sum(reply.status == 200 for reply in replies) == 3 + 512
    assert {reply.json.get("code") for reply in replies} == {None, "overloaded"}
    assert gateway.metrics()("idmux_vendor_calls_in_flight", provider="web") == 0


def test_replicas_share_a_rate_limit(start_gateway, redis_server, sandbox):
    mini = sandbox.mini
    mini.assume(calls_per_minute=50)
    limited = {"mini": {"rate_limit": "50/m", "access_token": mini.issue_token(),
                        "client_id": None, "client_secret": None}}
    replicas = [start_gateway(redis={**redis_server.settings(), "timeout": "10s"},
                              providers=limited) for _ in range(2)]
    wait_for_redis(*replicas)
    users = mini.add_users(80)
    replies = concurrently(80, lambda i: replicas[i % 2].api.get(user_path("mini", users[i])))
    assert sum(reply.status == 200 for reply in replies) == mini.count() == 50
    for user, reply in zip(users, replies):
        if reply.status == 200:
            assert_ok(replicas[0].api.get(user_path("mini", user)))
        else:
            assert_problem(reply, 429, "rate_limited")
            assert 1 <= int(reply.headers["Retry-After"]) <= 66


def test_a_rate_limit_opens_again(start_gateway, sandbox, clock):
    clock.hold(steady=True)
    gateway, user = start_gateway(providers={"web": {"rate_limit": "2/s"}}), sandbox.web.add_user()
    for _ in range(2):
        assert [ask_vendor(gateway, "web", user).status for _ in range(3)] == [200, 200, 429]
        clock.advance(1.1, steady=True)


def test_a_shared_rate_limit_opens_again(start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server, providers={"web": {"rate_limit": "1/s"}})
    user = sandbox.web.add_user()
    wait_for_status(429, lambda: max(concurrently(4, lambda _: ask_vendor(gateway, "web", user)),
                                     key=lambda reply: reply.status))
    wait_for_status(200, lambda: ask_vendor(gateway, "web", user))


def test_a_rate_limit_holds_without_redis(start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server, providers={"web": {"rate_limit": "5/m"}})
    user = sandbox.web.add_user()
    statuses = [ask_vendor(gateway, "web", user).status for _ in range(3)]
    redis_server.stop()
    statuses += [ask_vendor(gateway, "web", user).status for _ in range(4)]
    assert statuses == [200] * 5 + [429] * 2


def test_a_429_is_honoured(gateway, sandbox, clock):
    web, (user, other) = sandbox.web, sandbox.web.add_users(2)
    clock.hold(steady=True)
    web.inject(faults.RateLimited(1), times=1)
    reply = ask_vendor(gateway, "web", user)
    assert_problem(reply, 429, "rate_limited")
    assert reply.headers["Retry-After"] == "1"
    assert_ok(ask_vendor(gateway, "chat", sandbox.chat.add_user()))

    clock.advance(0.99, steady=True)
    assert_problem(ask_vendor(gateway, "web", other), 429, "rate_limited")
    clock.advance(0.01, steady=True)
    assert_ok(ask_vendor(gateway, "web", user))
    assert web.count() == 2


def test_a_pause_binds_retries_and_the_queue_and_is_never_shortened(start_gateway, sandbox):
    gateway = start_gateway(providers={"web": {"max_in_flight": 3, "timeout": "30s"}})
    web, users = sandbox.web, sandbox.web.add_users(4)
    gates, reads = [], []
    for user, fault in zip(users, [faults.RateLimited(200), faults.RateLimited(1),
                                   faults.ServerError(), None]):
        if fault:
            gates.append(web.hold(times=1))
            web.inject(fault, times=1)
        reads.append(in_background(lambda user=user: gateway.api.get(user_path("web", user))))
        gates[-1].wait()
    wait_until(lambda: has_taken(gateway, 4))

    for gate, read in zip(gates, reads):
        gate.release()
        read.result()
    assert [read.result().status for read in reads] == [429, 429, 503, 429]
    for reply in reads[3].result(), ask_vendor(gateway, "web", users[0]):
        assert int(reply.headers["Retry-After"]) > 100
    assert web.count() == 3
    assert health(gateway, "web")["status"] == "throttled"

"""The gateway's own queue, deadline and rate limit cost no user a code or a refresh token."""

from harness import assert_ok, assert_problem, in_background, start_concurrently, wait_until
from harness.replica_steps import ask_vendor, log_in, try_login
from harness.steps import NO_CACHE
from sandbox import faults


def test_a_code_that_finds_no_slot_is_not_sent(start_gateway, sandbox, clock):
    web, user = sandbox.web, sandbox.web.add_user()
    gateway = start_gateway(providers={"web": {"max_in_flight": 1, "timeout": "60s"}})
    code = web.issue_code(user)
    with web.hold("read") as gate:
        ahead = in_background(lambda: ask_vendor(gateway, "web", user))
        gate.wait()
        gateway.reload(providers={"web": {"timeout": "100ms"}})
        problem = assert_problem(try_login(gateway, "web", code), 504, "provider_timeout",
                                 naming="not sent")
    assert "outcome" not in problem and not web.presented[code]
    assert_ok(ahead.result())


def test_a_code_that_has_queued_gets_a_whole_timeout(start_gateway, sandbox, clock):
    web, user = sandbox.web, sandbox.web.add_user()
    clock.hold(steady=True)
    gateway = start_gateway(workers=1, providers={"web": {"max_in_flight": 1, "timeout": "60s"}})
    web.inject(faults.Delay(0.3), "token")
    with web.hold("read") as gate, gateway.raw() as login:
        ahead = in_background(lambda: ask_vendor(gateway, "web", user))
        gate.wait()
        body = f'{{"provider": "web", "code": "{web.issue_code(user)}"}}'
        login.send(f"POST /sessions HTTP/1.1\r\nHost: idmux\r\nContent-Length: {len(body)}\r\n"
                   f"Content-Type: application/json\r\nAuthorization: Bearer {gateway.api.key}\r\n"
                   f"\r\n{body}")
        for _ in range(3):  # The one worker takes the login up before it answers these.
            assert_ok(gateway.api.get("/healthz"))

        clock.advance(59.9, steady=True)  # Less is left than the vendor is going to need.
        gate.release()
        assert login.read_reply().status == 201
    assert_ok(ahead.result())


def test_the_rate_limit_refuses_a_login_before_its_code_is_spent(start_gateway, sandbox,
                                                                 redis_server):
    web, user = sandbox.web, sandbox.web.add_user()
    for store in {}, {"redis": redis_server}:
        gateway = start_gateway(providers={"web": {"rate_limit": "5/m"}}, **store)
        codes = [web.issue_code(user) for _ in range(4)]
        web.reset_calls()
        with web.hold("token") as gate:
            logins = start_concurrently(4, lambda i: try_login(gateway, "web", codes[i]))
            wait_until(lambda: gate.arrived + sum(login.done() for login in logins) == 4)
            assert_ok(ask_vendor(gateway, "web", user))  # It takes the last of the five.

        outcomes = [(login.result().status, web.presented[code])
                    for login, code in zip(logins, codes)]
        assert sorted(outcomes) == [(201, 1), (201, 1), (429, 0), (429, 0)]
        assert web.count() == 5


def test_a_pause_that_begins_during_a_login_does_not_stop_it(gateway, sandbox):
    web, user = sandbox.web, sandbox.web.add_user()
    with web.hold("token") as gate:
        login = in_background(lambda: try_login(gateway, "web", web.issue_code(user)))
        gate.wait()
        web.inject(faults.RateLimited(60), "read")
        assert_problem(ask_vendor(gateway, "web", user), 429, "rate_limited")
    assert_ok(login.result(), 201)


def test_the_read_that_completes_a_login_goes_before_the_queue(start_gateway, sandbox):
    web, users = sandbox.web, sandbox.web.add_users(5)
    gateway = start_gateway(providers={"web": {"max_in_flight": 1, "timeout": "60s"}})
    with web.hold("read") as reading:
        with web.hold("token") as gate:
            login = in_background(lambda: try_login(gateway, "web", web.issue_code(users[0])))
            gate.wait()
            reads = start_concurrently(
                5, lambda i: gateway.api.get(f"/users/web:{users[i].subject}"))
            wait_until(lambda: gateway.metrics()("idmux_cache_lookups_total", result="miss") == 5)
        reading.wait()
        assert_ok(gateway.api.get("/healthz"))
    assert [reply.result().status for reply in (login, *reads)] == [201] + [200] * 5
    assert [call.endpoint for call in web.calls()].index("me") <= 2


def test_a_refresh_that_is_answered_after_the_timeout_is_kept(start_gateway, sandbox):
    wallet = sandbox.wallet
    gateway = start_gateway(providers={"wallet": {"timeout": "5s"}})
    token = log_in(gateway, sandbox, "wallet", wallet.add_user())

    def read():
        return gateway.api.get("/users/me", token=token, headers=NO_CACHE)

    wallet.expire_tokens()
    with wallet.hold("refresh", after=True):
        assert_problem(read(), 504, "provider_timeout")
        assert read().status in (503, 504)
    wait_until(lambda: read().status == 200)
    assert wallet.count("refresh") == 1

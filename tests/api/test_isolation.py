"""No one user, request or caller opens a breaker, pauses a provider or takes every request."""

import contextlib

import pytest

from harness import assert_ok, assert_problem, key_of, start_concurrently, user_path, wait_until
from harness.replica_steps import ask_vendor, log_in, try_login
from harness.steps import NO_CACHE, whose
from harness.vendor_steps import When, health
from sandbox import OnlyID, faults
from sandbox.standards import Directory, Issuer


def settle(gateway, provider):
    """Wait for the end of a health check, which starts before the reply that made it due."""
    wait_until(lambda: gateway.metrics()("idmux_vendor_calls_in_flight", provider=provider) == 0)


@pytest.mark.parametrize("fault", [faults.ServerError(), faults.Drop()], ids=["500", "drop"])
def test_requests_that_always_fail_shut_nobody_else_out(start_gateway, sandbox, clock, fault):
    web, sso = sandbox.web, sandbox.another(Issuer)
    gateway = start_gateway(providers={"web": {"proxy_paths": ["/api"]}, "sso": sso})
    api = gateway.api
    for vendor in web, sso:
        vendor.inject(When("poison", fault))

    for provider, request in [
            ("web", lambda n: ask_vendor(gateway, "web", "poison")),
            ("web", lambda n: ask_vendor(gateway, "web", f"poison{n}")),
            ("web", lambda n: api.get("/users", params={"provider": "web", "q": "poison"})),
            ("web", lambda n: try_login(gateway, "web", f"poison{n}")),
            ("sso", lambda n: whose(api, "sso", f"poison{n}"))]:
        for number in range(6):
            assert "breaker" not in assert_problem(
                request(number), 503, "provider_unavailable")["detail"]
        settle(gateway, provider)
        assert health(gateway, provider)["breaker"] == "closed"
        vendor = sandbox.web if provider == "web" else sso
        assert_ok(try_login(gateway, provider, vendor.issue_code(vendor.add_user())), 201)


def test_a_batch_of_broken_records_shuts_nobody_else_out(gateway, sandbox):
    good = sandbox.web.add_user()
    sandbox.web.inject(When("poison", faults.ServerError()))
    ids = [f"web:{good.subject}"] + [f"web:poison{n}" for n in range(20)]
    assert len(assert_ok(gateway.api.post("/users/batch", json={"ids": ids}))["errors"]) == 20
    settle(gateway, "web")
    assert_ok(ask_vendor(gateway, "web", good))


@pytest.mark.parametrize("way", ["patch", "listing"])
def test_a_user_who_breaks_after_being_served_opens_no_breaker(start_gateway, sandbox, way):
    hr = sandbox.another(Directory)
    gateway = start_gateway(providers={"hr": hr})
    assert_ok(ask_vendor(gateway, "hr", hr.add_user(id="poison")))
    hr.inject(When("poison", faults.ServerError()))
    for _ in range(5):
        reply = (gateway.api.patch("/users/hr:poison", json={"nickname": "New"}) if way == "patch"
                 else gateway.api.get("/users?provider=hr&q=poison"))
        assert_problem(reply, 503, "provider_unavailable", "500")
    settle(gateway, "hr")
    assert health(gateway, "hr")["breaker"] == "closed"


@pytest.mark.parametrize("served", [0, 2])
def test_a_broken_record_at_the_top_of_the_list_opens_no_breaker(gateway, sandbox, served):
    class Broken(faults.ServerError):
        """Fails every call whose reply would hold the first user."""

        async def apply(self, vendor, call, proceed):
            if "poison" in call.query.get("q", "poison"):
                return await super().apply(vendor, call, proceed)
            return await proceed()

    chat = sandbox.chat
    chat.add_user(_id="poison")
    others = [user.subject for user in chat.add_users(served)]
    chat.inject(Broken())
    assert_ok(gateway.api.post("/users/batch", json={"ids": [f"chat:{one}" for one in others]}))
    for _ in range(5):
        assert_problem(ask_vendor(gateway, "chat", "poison"), 503, "provider_unavailable", "500")
    settle(gateway, "chat")
    assert health(gateway, "chat")["breaker"] == "closed"
    assert not others or any(one in chat.calls()[-1].query["q"] for one in others)


@pytest.mark.parametrize("path", ["/users?provider=web&q=slow", "/providers/web/proxy/api/slow"])
def test_slow_listings_or_proxied_requests_leave_slots_for_others(start_gateway, sandbox, path):
    web, users = sandbox.web, sandbox.web.add_users(3)
    gateway = start_gateway(
        providers={"web": {"max_in_flight": 4, "timeout": "60s", "proxy_paths": ["/api"]}})
    with faults.Gate() as gate:
        web.inject(When("slow", gate))
        slow = start_concurrently(8, lambda _: gateway.api.get(path))
        gate.wait(2)
        for _ in range(5):  # These give the slow ones their chance to take more.
            assert_ok(ask_vendor(gateway, "web", users[0]))
        reply = gateway.api.post("/users/batch", json={"ids": [f"web:{u.subject}" for u in users]})
        assert len(assert_ok(reply)["users"]) == 3 and gate.arrived == 2
    assert all(reply.result().status < 500 for reply in slow)


def test_a_failing_request_that_takes_the_trial_keeps_no_breaker_open(gateway, sandbox, clock):
    web = sandbox.web
    clock.hold(steady=True)
    web.stop()
    for _ in range(5):
        ask_vendor(gateway, "web", "a")
    assert health(gateway, "web")["breaker"] == "open"
    settle(gateway, "web")

    web.start()
    web.inject(When("poison", faults.ServerError()))
    clock.advance(1, steady=True)
    assert_problem(ask_vendor(gateway, "web", "poison"), 503, "provider_unavailable", "500")
    wait_until(lambda: health(gateway, "web")["breaker"] == "closed")


def test_the_health_check_reads_a_user_who_has_been_served(gateway, sandbox):
    web, user = sandbox.web, sandbox.web.add_user()
    assert_ok(ask_vendor(gateway, "web", user))
    web.inject(faults.ServerError(), "read")  # Listings would still pass.
    for number in range(5):
        ask_vendor(gateway, "web", f"other{number}")
    wait_until(lambda: health(gateway, "web")["breaker"] == "open")
    assert web.calls()[-1].path.endswith(user.subject)


def test_a_429_for_one_user_or_request_pauses_only_that(start_gateway, sandbox):
    web, chat, wallet = sandbox.web, sandbox.chat, sandbox.wallet
    gateway = start_gateway(providers={"web": {"proxy_paths": ["/api"]}})
    api, payer = gateway.api, wallet.add_user()
    session = log_in(gateway, sandbox, "wallet", payer)
    token, member = web.issue_token(web.add_user()), chat.add_user()

    for name, endpoint, request in [
            ("wallet", "me", lambda: api.get("/users/me", token=session, headers=NO_CACHE)),
            ("web", "me", lambda: whose(api, "web", token)),
            ("web", "token", lambda: try_login(gateway, "web", "code")),
            ("web", "list", lambda: api.get("/users?provider=web")),
            ("web", "send_otp", lambda: api.post("/providers/web/proxy/api/open/send-otp",
                                                 json={"recipient": "19900000001"})),
            ("chat", "upsert", lambda: api.patch(user_path("chat", member),
                                                 json={"nickname": "New"}))]:
        vendor = sandbox[name]
        vendor.reset_calls()
        vendor.inject(faults.RateLimited(60), endpoint, times=1)
        for _ in range(2):
            assert_problem(request(), 429, "rate_limited")
        assert vendor.count(endpoint) == 1, endpoint

        if name == "chat":
            assert_ok(api.patch(user_path(name, vendor.add_user()), json={"nickname": "New"}))
        else:
            log_in(gateway, sandbox, name, vendor.add_user())


def test_429s_for_everyone_pause_the_provider(gateway, sandbox):
    sandbox.web.inject(faults.RateLimited(60))
    for number in range(5):
        assert_problem(whose(gateway.api, "web", f"token{number}"), 429, "rate_limited")
    wait_until(lambda: health(gateway, "web")["status"] == "throttled")

    sandbox.web.reset_calls()
    assert_problem(whose(gateway.api, "web", "another"), 429, "rate_limited")
    assert sandbox.web.count() == 0


def test_no_user_provider_or_caller_takes_every_waiting_request(start_gateway, sandbox):
    web, far = sandbox.web, sandbox.another(OnlyID)
    gateway = start_gateway(
        workers=1, limits={"requests": 16}, callers={"other": {}},
        providers={"web": {"timeout": "60s"}, "far": far.settings(timeout="60s")})
    api = gateway.api

    def count_refused():
        return gateway.metrics()("idmux_requests_total", status=503)

    def send(requests, path_of, refused):
        """Send so many reads. The last `refused` of them must get 503, and the others wait."""
        before = count_refused()
        for number in range(requests):
            stack.enter_context(gateway.raw()).send(
                f"GET {path_of(number)} HTTP/1.1\r\nHost: idmux\r\n"
                f"Authorization: Bearer {api.key}\r\n\r\n")
        wait_until(lambda: count_refused() - before == refused)

    with contextlib.ExitStack() as stack:
        for vendor in web, far:
            vendor.inject(When("slow", stack.enter_context(faults.Gate())))

        send(16, lambda _: "/users/web:slow", refused=8)
        assert_problem(api.get("/users/web:slow"), 503, "overloaded", "for this user")
        assert_ok(ask_vendor(gateway, "web", web.add_user()))

        send(16, lambda number: f"/users/web:slow{number}", refused=12)
        assert_problem(try_login(gateway, "web", "code"), 503, "overloaded", "to this provider")
        member = sandbox.chat.add_user()
        reply = assert_ok(api.post("/users/batch",
                                   json={"ids": ["web:a", f"chat:{member.subject}"]}))
        assert reply["errors"] == [{"id": "web:a", "code": "overloaded"}]
        page = assert_ok(api.get("/users?provider=web,chat"))
        assert [error["code"] for error in page["errors"]] == ["overloaded"] and page["users"]

        send(16, lambda number: f"/users/far:slow{number}", refused=14)
        path = user_path("chat", sandbox.chat.add_user())
        assert_problem(api.get(path), 503, "overloaded", "from this caller")
        assert_ok(api.get(path, key=key_of("other")))

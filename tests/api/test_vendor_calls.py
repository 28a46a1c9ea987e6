"""What holds for every vendor: TLS, pooling, deadlines, caps, redirects and unreadable replies."""

from harness import assert_ok, assert_problem, user_path
from harness.steps import fetch, log_in, redeem, whose
from sandbox import Imkit, Minapp, OnlyID, faults, keys


def test_certificate_and_host_name_are_checked(start_gateway, sandbox):
    vendors = {kind: sandbox.another(OnlyID, tls=kind)
               for kind in ("trusted", "untrusted", "wrong_host", "expired")}
    good = vendors["trusted"]
    user = good.add_user()
    # The last two share a server with the first, whose pooled connection must not vouch for them.
    api = start_gateway(workers=1, providers={
        **vendors, "no_ca": good.settings(ca_file=None),
        "other_ca": good.settings(ca_file=keys.authority("untrusted").file)}).api

    assert_ok(fetch(api, "trusted", user))
    for name in ("untrusted", "wrong_host", "expired", "no_ca", "other_ca"):
        assert_problem(fetch(api, name, user), 502, "provider_error", naming="certificate")
    assert_ok(fetch(api, "trusted", user))
    assert [vendor.count() for vendor in vendors.values()] == [2, 0, 0, 0]


def test_connections_are_pooled_and_replaced(start_gateway, sandbox):
    secure = sandbox.another(Imkit, tls=True)
    api = start_gateway(workers=1, providers={"secure": secure}).api
    for name, vendor in (("web", sandbox.web), ("secure", secure)):
        user = vendor.add_user()
        for _ in range(10):
            assert_ok(fetch(api, name, user))
        assert (vendor.count(), vendor.connections) == (10, 1)
        vendor.drop_connections()
        assert_ok(fetch(api, name, user))


def test_a_silent_or_absent_vendor_holds_up_nobody_else(start_gateway, sandbox):
    api = start_gateway(workers=1, providers={"web": {"timeout": "300ms"}}).api
    sandbox.web.inject(faults.Hang())
    problem = assert_problem(api.get("/users/web:abc"), 504, "provider_timeout")
    assert problem["provider"] == "web"

    sandbox.mini.stop()
    assert_problem(api.get("/users/mini:1"), 503, "provider_unavailable", naming="reached")
    assert_ok(api.get(user_path("chat", sandbox.chat.add_user())))


def test_a_reply_is_capped_after_decompression(start_gateway, sandbox):
    api = start_gateway(providers={"web": {"max_reply": "64KiB"}}).api
    user = sandbox.web.add_user()
    for form in ({}, {"chunked": True}, {"gzip": True}):
        sandbox.web.inject(faults.Huge(64 << 10, **form), times=1)
        assert_ok(fetch(api, "web", user))
        sandbox.web.inject(faults.Huge((64 << 10) + 1, **form), times=1)
        assert_problem(fetch(api, "web", user), 502, "provider_error", naming="max_reply")

    sandbox.chat.inject(faults.Huge((8 << 20) + 1, gzip=True))
    assert_problem(api.get("/users/chat:a"), 502, "provider_error", naming="max_reply")


def test_no_redirect_leads_to_another_origin(api, sandbox):
    elsewhere = sandbox.another(Minapp)
    sandbox.mini.assume(redirect_origin=elsewhere.origin)
    assert_problem(api.get("/users/mini:1"), 502, "provider_error")
    assert sandbox.mini.count("authorize") == 1

    for status in (301, 302, 307, 308):
        for name in ("web", "chat", "wallet"):
            sandbox[name].inject(faults.Redirect(elsewhere.origin + "/me", status), times=1)
            assert_problem(whose(api, name, "token"), 502, "provider_error")
    assert elsewhere.connections == 0


def spoilers():
    yield from (faults.Html(), faults.Truncate(), faults.Truncate(framed=True), faults.WrongTypes())
    for body in (b"", b"null", b"[]", b'"ok"', b"{}", b"\xff\xfe\x00", b"[" * 5000):
        yield faults.Respond(200, body)


def test_an_unreadable_user_is_an_error_and_is_not_kept(start_gateway, sandbox, redis_server):
    api = start_gateway(redis=redis_server).api
    for name, vendor in sandbox.items():
        user, other = vendor.add_users(2)
        path = user_path(name, user)
        if name == "wallet":
            log_in(api, name, vendor, user)
            assert_ok(api.delete(path + "/cache"), 204)

        nickname = faults.WrongTypes("nickname", "nickName")
        for fault in (*spoilers(), nickname, faults.OtherUser(other)):
            vendor.inject(fault, vendor.READ, times=1)
            problem = assert_problem(api.get(path), 502, "provider_error")
            assert problem["provider"] == name and other.subject not in str(problem)

        reply = api.get(path)
        assert assert_ok(reply)["subject"] == user.subject
        assert "fwd=miss" in reply.headers["Cache-Status"]
        assert "; hit" not in api.get(user_path(name, other)).headers["Cache-Status"]


def test_so_is_an_unreadable_page_token_profile_or_login(api, sandbox):
    for name, vendor in sandbox.items():
        user = vendor.add_user()
        requests = {}
        if name != "wallet":
            requests["list"] = lambda: api.get("/users", params={"provider": name})
        if name != "mini":
            token = vendor.issue_token(user)
            requests["me"] = lambda: whose(api, name, token)
        if name in ("web", "wallet"):
            requests["token"] = lambda: redeem(api, name, vendor.issue_code(user))

        for endpoint, request in requests.items():
            for fault in spoilers():
                vendor.inject(fault, endpoint, times=1)
                assert_problem(request(), 502, "provider_error")
            assert request().status in (200, 201)


def test_a_login_is_of_the_user_that_the_token_was_issued_to(api, sandbox):
    for name in ("web", "wallet"):
        vendor = sandbox[name]
        user, other = vendor.add_users(2)
        vendor.inject(faults.OtherUser(other), "me")
        assert_problem(redeem(api, name, vendor.issue_code(user)), 502, "provider_error",
                       naming="another user")

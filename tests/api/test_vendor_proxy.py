"""/providers/{name}/proxy/..."""

import json
from urllib.parse import quote

import pytest

from harness import KEY, assert_ok, assert_problem, key_of
from sandbox import OnlyID, faults
from sandbox.standards import Directory

WEB = "/providers/web/proxy"
HR = "/providers/hr/proxy"


@pytest.fixture
def hr(sandbox):
    return sandbox.another(Directory)


@pytest.fixture
def gateway(start_gateway, sandbox, hr):
    sandbox.web.client_secret = "s3cret/with+odd&bytes-0123456789"
    return start_gateway(
        providers={
            "web": {"proxy_paths": ["/api/open/users", "/api/open/send-otp"]},
            "mini": {"proxy_paths": ["/oserve/v1/user-group/"]},
            "chat": {"proxy_paths": ["/admin/clients"]},
            "wallet": {"proxy_paths": ["/v2/sandbox/echo"]},
            "hr": hr.settings(proxy_paths=["/Users"]), "closed": hr},
        callers={"narrow": {"fields": ["nickname"]}, "reader": {"scopes": ["users:read"]},
                 "elsewhere": {"providers": ["chat"]}})


def test_each_vendor_gets_its_credentials(api, sandbox, hr):
    web_user, hr_user = sandbox.web.add_user(), hr.add_user()
    assert assert_ok(api.get(f"{WEB}/api/open/users/{web_user.subject}")) == web_user
    assert assert_ok(api.get(f"{HR}/Users/{hr_user.subject}")) == hr_user
    assert_ok(api.get("/providers/chat/proxy/admin/clients?limit=1"))
    for _ in range(2):
        assert "objects" in assert_ok(api.get("/providers/mini/proxy/oserve/v1/user-group/"))
        sandbox.mini.expire_tokens()

    reply = assert_ok(api.post("/providers/wallet/proxy/v2/sandbox/echo", json={"n": 10**20}))
    assert (reply["echo"]["n"], reply["echo"]["appId"]) == (10**20, sandbox.wallet.app_id)

    hr.inject(faults.Respond(418, b"\0\xff", {"Content-Type": "image/png", "Set-Cookie": "a=b"}))
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        reply = api.request(method, f"{HR}/Users/a%20b:c?x=1%262&x", body=b"\1\0\2",
                            headers={"Content-Type": "a/b", "Accept": "c/d"})
        assert (reply.status, reply.media_type, reply.body) == (418, "image/png", b"\0\xff")
        assert "Set-Cookie" not in reply.headers
        call = hr.calls()[-1]
        assert (call.method, call.target, call.body, call.media_type, call.headers["accept"]) == (
            method, "/v2/Users/a%20b:c?x=1%262&x", b"\1\0\2", "a/b", "c/d")

    hr.clear_faults()
    hr.reset_calls()
    hr.inject(faults.Drop())
    assert_problem(api.post(f"{HR}/Users", json={}), 503, "provider_unavailable")
    assert hr.count() == 1


def test_who_may_use_it(api, hr):
    for caller in ("narrow", "reader", "elsewhere"):
        assert_problem(api.get(f"{HR}/Users", key=key_of(caller)), 403, "forbidden")
    assert_problem(api.get(f"{HR}/Users", key=None), 401, "unauthenticated")
    assert_problem(api.get("/providers/closed/proxy/Users"), 403, "forbidden", "proxy_paths")
    assert_problem(api.get("/providers/none/proxy/Users"), 404, "unknown_provider")
    assert_problem(api.request("TRACE", f"{HR}/Users"), 405, "method_not_allowed")
    assert hr.count() == 0


def test_the_path_checked_is_the_path_sent(api, hr):
    for path in ("/", "/Groups", "/UsersX", "/users", "/Users%20", "/Users.json", "/@x/Users"):
        assert_problem(api.get(HR + path), 403, "forbidden")
    for rest in ("/../Groups", "/%2e%2e/Groups", "/.%2E/Groups", "/%252e%252e/Groups", "/..", "/.",
                 "/..;/Groups", "/..%20/Groups", "%2F..%2FGroups", "/..%5CGroups", "/..\\Groups",
                 "//a", "/a%00", "/a%0d%0aHost:b", "/%c0%ae%c0%ae/Groups", "/%zz", "?a=%00",
                 "?a=b#c"):
        assert_problem(api.get(f"{HR}/Users{rest}"), 400, "invalid_request")
    assert hr.count() == 0

    for given, sent in [("/%55sers/a", "/Users/a"), ("/Users/a%3Fb%23c", "/Users/a%3Fb%23c"),
                        ("/Users/%e9%b9%ad/", "/Users/%E9%B9%AD/")]:
        assert api.get(HR + given).status == 404
        assert hr.calls()[-1].target == "/v2" + sent


def test_an_id_never_changes_the_vendors_path(api, sandbox, hr):
    for name, vendor in {**sandbox, "hr": hr}.items():
        for subject in ("a%0d%0ab", "%00", "..", "%2e%2e", ""):
            assert_problem(api.get(f"/users/{name}:{subject}"), 400, "invalid_request")
        assert vendor.count() == 0
        for subject in ("a%2Fb", "..%2F..", "a%3Fb=c", "a%23b", "a%26limit=9", "a%252Fb"):
            assert api.get(f"/users/{name}:{subject}").status in (403, 404)
        for call in vendor.calls():
            assert call.endpoint == vendor.READ and "b" not in call.query, call
            assert len(call.query_pairs) == len(call.query), call


def test_the_caller_cannot_replace_credentials_or_host(gateway, sandbox, hr):
    api, web, other = gateway.api, sandbox.web, sandbox.another(OnlyID)
    host = f"{other.host}:{other.port}"
    headers = {"Host": host, "X-Forwarded-Host": host, "IM-API-KEY": "mine", "Cookie": "a=mine",
               "X-HTTP-Method-Override": "mine", "X-User-Token": "mine", "Signature": "mine"}
    for vendor, path in [(hr, f"{HR}/Users?count=1"),
                         (sandbox.chat, "/providers/chat/proxy/admin/clients")]:
        assert_ok(api.get(path, headers=headers))
        sent = str(vendor.calls()[-1].headers)
        assert "mine" not in sent and KEY not in sent and host not in sent
    assert other.count() == 0

    for query in ("clientId=x", "a=1&CLIENTSECRET=x", "client%49d=x", "a=1;clientId=x", "clientId",
                  "clientId%5B%5D=x", "clientId[0]=x", "+clientId=x"):
        assert_problem(api.get(f"{WEB}/api/open/users?{query}"), 400, "invalid_request", "client")
    for body in ('{"clientId":"x"}', '{"client\\u0053ecret":"x"}', '{"a":1,"a":2}', "[]", "a=b"):
        assert_problem(api.post(f"{WEB}/api/open/send-otp", body=body), 400, "invalid_request")
    assert_problem(api.get(f"{HR}/Users?access_token=x"), 400, "invalid_request", "access_token")
    assert web.count() == 0

    # Read as a form, this body would have the secret in its `text`.
    for media_type in ("application/x-www-form-urlencoded", None):
        api.post(f"{WEB}/api/open/send-otp", json={"a": "&text="},
                 headers={"Content-Type": media_type})
        call = web.calls()[-1]
        assert (call.media_type, call.json["clientSecret"]) == (
            "application/json", web.client_secret)


def test_secrets_are_scrubbed_and_redirects_not_followed(gateway, sandbox, hr):
    api, web, other = gateway.api, sandbox.web, sandbox.another(OnlyID)
    assert_ok(api.get("/providers/mini/proxy/oserve/v1/user-group/"))
    for vendor, path in [(web, f"{WEB}/api/open/users"), (hr, f"{HR}/Users"),
                         (sandbox.chat, "/providers/chat/proxy/admin/clients"),
                         (sandbox.mini, "/providers/mini/proxy/oserve/v1/user-group/")]:
        vendor.inject(faults.EchoSecrets(409), times=1)
        reply = api.get(path)
        assert reply.status == 409 and "[redacted]" in reply.text
        assert not [secret for secret in vendor.secrets() if secret in reply.text + gateway.stderr]

    secret = web.client_secret
    forms = [secret, quote(secret, safe=""), secret.replace("/", "\\/"),
             secret.replace("&", "\\u0026"), secret.replace("&", "&amp;")]
    body = "[" + ",".join(f'"{form}"' for form in forms) + "]"
    web.inject(faults.Respond(200, body, {"X-Debug": secret, "Content-Type": f"a/b; s={secret}"}),
               times=1)
    reply = api.get(f"{WEB}/api/open/users")
    assert json.loads(reply.text) == ["[redacted]"] * len(forms)
    assert secret not in str(reply.headers)

    for status in (301, 302, 307):
        for origin in (other.origin, web.origin):
            web.reset_calls()
            web.inject(faults.Redirect(f"{origin}/api/open/users?s={secret}", status), times=1)
            reply = api.get(f"{WEB}/api/open/users")
            assert (reply.status, reply.headers["Location"]) == (status, None)
            assert (web.count(), other.count()) == (1, 0)

"""Which routes there are, who may call them, and that conf/openapi.yaml says the same."""

import re

import yaml

from harness import KEY, ROOT, SCOPES, assert_ok, assert_problem, key_of, user_path
from harness.steps import log_in, redeem, whose

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
OPEN = {"/healthz", "/readyz", "/openapi.json", "/console"}
SIGNED = "/providers/{name}/backchannel-logout"  # The vendor's signature stands for a key.
ANY_METHOD = {"/auth", "/auth/{path}"}
GUARDED = {
    ("GET", "/users/{id}"): "users:read",
    ("GET", "/users/me"): "users:read",
    ("POST", "/users/batch"): "users:read",
    ("GET", "/auth"): "users:read",
    ("GET", "/auth/{path}"): "users:read",
    ("GET", "/users"): "users:list",
    ("POST", "/users"): "users:write",
    ("PATCH", "/users/{id}"): "users:write",
    ("DELETE", "/users/{id}/cache"): "users:write",
    ("PATCH", "/users/{id}/credentials"): "users:credentials",
    ("POST", "/users/{id}/tokens"): "users:credentials",
    ("DELETE", "/users/{id}/tokens"): "users:credentials",
    ("POST", "/sessions"): "sessions",
    ("DELETE", "/sessions/current"): "sessions",
    ("GET", "/users/{id}/sessions"): "sessions:manage",
    ("DELETE", "/users/{id}/sessions"): "sessions:manage",
    ("DELETE", "/users/{id}/sessions/{session}"): "sessions:manage",
    ("GET", "/metrics"): "admin",
    ("GET", "/providers"): None,
    **{(method, "/providers/{name}/proxy/{path}"): "proxy" for method in METHODS},
}
DOCUMENT = yaml.load((ROOT / "conf/openapi.yaml").read_text(), yaml.CSafeLoader)
DESCRIBED = {(method, template) for template, item in DOCUMENT["paths"].items()
             for method in METHODS if method.lower() in item}


def path_of(template):
    return template.format(id="chat:user1", name="chat", path="me", session="0" * 32)


def test_every_route_with_user_data_needs_a_key(api, sandbox):
    assert {route for route in DESCRIBED if route[1] not in {*OPEN, SIGNED}} == set(GUARDED)

    for method, template in GUARDED:
        for key in (None, key_of("nobody")):
            reply = api.request(method, path_of(template), key=key)
            assert_problem(reply, 401, "unauthenticated")
            assert reply.headers["WWW-Authenticate"].startswith("Bearer")
    assert [vendor.count() for vendor in sandbox.vendors()] == [0] * 4

    for method, template in DESCRIBED - set(GUARDED):
        assert template == SIGNED or api.request(method, template, key=None).status == 200
        assert DOCUMENT["paths"][template][method.lower()]["security"] == []


def test_only_the_whole_key_as_a_bearer_token_will_do(start_gateway, sandbox):
    api = start_gateway(callers={"rotating": {"key": [key_of("old"), key_of("new")]}}).api
    session = log_in(api, "web", sandbox.web, sandbox.web.add_user())

    for value in (KEY, "Bearer", f"Basic {KEY}", f"Bearer {KEY[:-1]}", f"Bearer {KEY}0",
                  f"Bearer {KEY.upper()}", f"Bearer {session['token']}"):
        assert_problem(api.get("/providers", headers={"Authorization": value}),
                       401, "unauthenticated")
    assert_problem(api.get(f"/providers?access_token={KEY}", key=None), 401, "unauthenticated")

    for value in (f"bearer {KEY}", f"Bearer {key_of('old')}", f"Bearer {key_of('new')}"):
        assert_ok(api.get("/providers", headers={"Authorization": value}))


def test_each_route_needs_its_scope_and_no_other(start_gateway, sandbox):
    callers = {}
    for number, scope in enumerate(SCOPES):
        callers[f"only{number}"] = {"scopes": [scope]}
        callers[f"but{number}"] = {"scopes": [other for other in SCOPES if other != scope]}
    api = start_gateway(callers=callers, providers={"chat": {"proxy_paths": ["/me"]}}).api
    scoped = [(method, path_of(template), scope)
              for (method, template), scope in GUARDED.items() if scope]

    for method, path, scope in scoped:
        reply = api.request(method, path, key=key_of(f"but{SCOPES.index(scope)}"))
        assert_problem(reply, 403, "forbidden", naming=scope)
    assert [vendor.count() for vendor in sandbox.vendors()] == [0] * 4

    for method, path, scope in scoped:
        reply = api.request(method, path, key=key_of(f"only{SCOPES.index(scope)}"))
        assert reply.status == api.request(method, path).status, (method, path)
        assert b'"forbidden"' not in reply.body
    for name in callers:
        assert_ok(api.get("/providers", key=key_of(name)))


def test_a_caller_reaches_only_its_providers(start_gateway, sandbox):
    api = start_gateway(callers={"shop": {"providers": ["mini"]}}).api
    web, shop = sandbox.web, {"key": key_of("shop")}
    user = web.add_user()
    session, token = log_in(api, "web", web, user)["token"], web.issue_token(user)
    assert_ok(whose(api, "web", token))
    web.reset_calls()

    for reply in (api.get(user_path("web", user), **shop),
                  api.get("/users?provider=web", **shop),
                  api.get("/users/me", token=session, **shop),
                  whose(api, "web", token, **shop),
                  redeem(api, "web", web.issue_code(user), **shop),
                  api.delete("/sessions/current", token=session, **shop)):
        assert_problem(reply, 403, "forbidden", naming="web")
    assert web.count() == 0
    assert_ok(api.get("/users/me", token=session))
    assert_ok(api.get(user_path("mini", sandbox.mini.add_user()), **shop))


def test_the_document_has_exactly_the_gateways_routes(api):
    assert assert_ok(api.get("/openapi.json", key=None)) == DOCUMENT

    # No request can find a route that nobody knows of, so the router's table is read.
    table = re.findall(r'^ *\{"(?:[A-Z]+ )?(/[^"]*)",', (ROOT / "gateway/api/router.c").read_text(),
                       re.MULTILINE)
    assert set(table) == set(DOCUMENT["paths"])

    for template in DOCUMENT["paths"]:
        described = {method for method in METHODS if (method, template) in DESCRIBED}
        for method in METHODS:
            reply = api.request(method, path_of(template), key=None)
            if method in described or template in ANY_METHOD:
                assert reply.status in (200, 401) or template == SIGNED, (method, template)
            else:
                assert_problem(reply, 405, "method_not_allowed")
                assert set(reply.headers["Allow"].split(", ")) - {"HEAD"} == described

    for path in ("/", "/user", "/users/web:a/b", "/sessions/other", "/healthz/", "/Users"):
        assert_problem(api.get(path), 404, "not_found")


def test_the_document_and_the_manual_have_exactly_the_gateways_errors():
    source = (ROOT / "gateway/model/fault.c").read_text()
    table = set(re.findall(r'= \{"(\w+)", ([45]\d\d)', source))
    manual = re.findall(r"^\| (\d{3}) \| `(\w+)` \|", (ROOT / "docs/api.md").read_text(),
                        re.MULTILINE)

    assert sorted(DOCUMENT["components"]["schemas"]["Code"]["enum"]) == sorted(dict(table))
    assert {(code, status) for status, code in manual} == table


def test_a_problem_carries_the_requests_id(api):
    reply = api.get("/users/nowhere:1")
    problem = assert_problem(reply, 404, "unknown_provider", naming="nowhere")
    assert (problem["status"], problem["request_id"]) == (404, reply.headers["X-Request-Id"])
    assert api.get("/users/nowhere:1").json["request_id"] != problem["request_id"]
    assert api.get("/x", headers={"X-Request-Id": "order-17"}).json["request_id"] == "order-17"

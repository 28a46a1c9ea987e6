"""A caller's key, scopes, providers, fields and rate_limit hold on every route, hit or miss."""

import json

import pytest

from harness import (
    KEY, SCOPES, assert_ok, assert_problem, concurrently, key_of, user_path, wait_until)

IDENTITY = {"id", "provider", "subject"}
NARROW = key_of("narrow")
NO_CACHE = {"Cache-Control": "no-cache"}


def log_in(api, sandbox, user, **options):
    body = {"provider": "web", "code": sandbox.web.issue_code(user)}
    return assert_ok(api.post("/sessions", json=body, **options), 201)


def every_route(api, sandbox):
    """The scope, method, path and options of a good request to each route that takes a key."""
    web, mini, chat = (sandbox[name].add_user() for name in ("web", "mini", "chat"))
    session = {"token": log_in(api, sandbox, web)["token"]}
    login = {"provider": "web", "code": sandbox.web.issue_code(web)}
    chat_path = user_path("chat", chat)
    return [
        ("users:read", "GET", user_path("mini", mini), {}),
        ("users:read", "GET", user_path("web", web), {}),
        ("users:read", "GET", "/users/me", session),
        ("users:read", "GET", "/users/me?provider=web", {"token": sandbox.web.issue_token(web)}),
        ("users:read", "GET", "/auth", session),
        ("users:read", "GET", "/auth/a/b", session),
        ("users:read", "POST", "/users/batch", {"json": {"ids": [f"web:{web.subject}"]}}),
        ("users:list", "GET", "/users?provider=web", {}),
        ("users:write", "POST", "/users", {"json": {"provider": "chat", "subject": "new"}}),
        ("users:write", "PATCH", chat_path, {"json": {"nickname": "Wren"}}),
        ("users:write", "DELETE", f"{chat_path}/cache", {}),
        ("users:credentials", "PATCH", user_path("mini", mini) + "/credentials",
         {"json": {"password": "a new password"}}),
        ("users:credentials", "POST", f"{chat_path}/tokens", {"json": {}}),
        ("users:credentials", "DELETE", f"{chat_path}/tokens?all=true", {}),
        ("sessions", "POST", "/sessions", {"json": login}),
        ("sessions", "DELETE", "/sessions/current", session),
        ("proxy", "GET", "/providers/chat/proxy/admin/clients", {}),
        (None, "GET", "/providers", {}),
        ("admin", "GET", "/metrics", {}),
    ]


@pytest.fixture
def start(start_gateway):
    return lambda callers, **changes: start_gateway(
        callers=callers, providers={"chat": {"proxy_paths": ["/admin/clients"]}}, **changes)


def vendor_calls(sandbox):
    return sum(vendor.count() for vendor in sandbox.values())


def test_each_route_needs_a_key_and_exactly_its_scope(start, sandbox):
    def name(kind, scope):
        return f"{kind}-{scope}".replace(":", "-")

    api = start({
        **{name("only", scope): {"scopes": [scope] if scope else []} for scope in [*SCOPES, None]},
        **{name("not", scope): {"scopes": sorted({*SCOPES} - {scope})} for scope in SCOPES}}).api
    for scope, method, path, options in every_route(api, sandbox):
        calls = vendor_calls(sandbox)
        for key in (None, KEY[:-1], KEY + "0"):
            assert_problem(api.request(method, path, key=key, **options), 401, "unauthenticated")
        if scope:
            reply = api.request(method, path, key=key_of(name("not", scope)), **options)
            assert_problem(reply, 403, "forbidden", scope)
        assert vendor_calls(sandbox) == calls
        assert api.request(method, path, key=key_of(name("only", scope)), **options).status < 300


def test_only_a_bearer_key_in_its_header_counts(api):
    for value in (KEY, f"Basic {KEY}", "Bearer", "Bearer ", f"Bearer {KEY.upper()}",
                  f"Bearer {KEY} x"):
        reply = api.get("/providers", headers={"Authorization": value})
        assert_problem(reply, 401, "unauthenticated")
        assert reply.headers["WWW-Authenticate"].startswith("Bearer")
    assert api.get(f"/providers?access_token={KEY}", key=None, token=KEY).status == 401
    assert_ok(api.get("/providers", headers={"Authorization": f"bearer  {KEY}"}))


def test_providers_hold_on_every_route(start, sandbox):
    api = start({"narrow": {"providers": ["wallet"]}, "lister": {"providers": ["chat"]}}).api

    def assert_kept_out(method, path, options):
        calls = vendor_calls(sandbox)
        reply = api.request(method, path, key=NARROW, **options)
        if path == "/users/batch":
            assert (reply.json["users"], reply.json["errors"][0]["code"]) == ([], "forbidden")
        else:
            assert_problem(reply, 403, "forbidden", "provider")
        assert vendor_calls(sandbox) == calls

    for scope, method, path, options in every_route(api, sandbox):
        if scope not in (None, "admin"):
            assert_kept_out(method, path, options)
            assert api.request(method, path, **options).status < 300
            if path != "/sessions/current":
                assert_kept_out(method, path, options)  # With the caches warm.

    lister = key_of("lister")
    page = assert_ok(api.get("/users", key=lister))
    assert {user["provider"] for user in page["users"]} == {"chat"} and "skipped" not in page
    assert_problem(api.get("/users?provider=chat,web", key=lister), 403, "forbidden")
    cursor = assert_ok(api.get("/users?limit=1"))["next_cursor"]
    assert_problem(api.get(f"/users?cursor={cursor}", key=lister), 400, "invalid_request")
    listed = assert_ok(api.get("/providers", key=lister))["providers"]
    assert [each["name"] for each in listed] == ["chat"]


def test_rate_limit_holds_on_every_route(start, sandbox, clock):
    clock.hold(steady=True)
    gateway = start({"slow": {"rate_limit": "5/h"}, "quick": {"rate_limit": "1/s"}})
    api, slow = gateway.api, key_of("slow")
    routes = every_route(api, sandbox)
    cached = routes[1][2]

    # One allowance for all workers and connections, and a reload does not refill it.
    statuses = concurrently(12, lambda _: api.get(cached, key=slow).status)
    assert sorted(statuses) == [200] * 5 + [429] * 7
    gateway.reload()
    calls = vendor_calls(sandbox)
    for _, method, path, options in routes:
        reply = api.request(method, path, key=slow, **options)
        assert_problem(reply, 429, "rate_limited", "rate_limit")
        assert 3000 < int(reply.headers["Retry-After"]) < 4000
    assert vendor_calls(sandbox) == calls
    assert_ok(api.get(cached))

    for _ in range(2):
        assert [api.get(cached, key=key_of("quick")).status for _ in range(2)] == [200, 429]
        clock.advance(1.1, steady=True)


def test_a_narrow_caller_sees_its_fields_from_every_source(start, sandbox, redis_server):
    api, other = (start({"narrow": {"fields": ["nickname"]}}, redis=redis_server).api
                  for _ in range(2))
    wanted = IDENTITY | {"nickname"}

    for provider in ("web", "mini", "chat"):
        path = user_path(provider, sandbox[provider].add_user())
        assert assert_ok(api.get(path, key=NARROW)).keys() == wanted
        assert assert_ok(api.get(path)).keys() > wanted  # The narrow miss cached all of it.
        for client, headers in ((api, None), (other, None), (api, NO_CACHE)):
            assert assert_ok(client.get(path, key=NARROW, headers=headers)).keys() == wanted

    user = sandbox.web.add_user()
    login = log_in(api, sandbox, user, key=NARROW)
    session, token = login["token"], sandbox.web.issue_token(user)
    assert "email" in assert_ok(api.get("/users/me?provider=web", token=token))
    ids = [f"web:{each.subject}" for each in (user, sandbox.web.add_user())]
    shown = [
        login["user"],
        assert_ok(api.get("/users/me", key=NARROW, token=session)),
        assert_ok(api.get("/users/me?provider=web", key=NARROW, token=token)),
        assert_ok(api.get("/users/me?provider=web", key=NARROW, token=token, headers=NO_CACHE)),
        *assert_ok(api.post("/users/batch", key=NARROW, json={"ids": ids}))["users"],
        *assert_ok(api.get("/users", key=NARROW))["users"],
        assert_ok(api.patch(path, key=NARROW, json={"nickname": "Wren"})),
        assert_ok(api.post("/users", key=NARROW,
                           json={"provider": "chat", "subject": "new", "nickname": "Kite"}), 201)]
    assert [each.keys() for each in shown] == [wanted] * 13

    assert api.get("/auth", token=session).headers["X-User-Email"] == user["email"]
    identity = api.get("/auth", key=NARROW, token=session, headers={"X-User-Email": "forged"})
    assert (identity.status, identity.headers["X-User-Email"]) == (200, "")

    account = user_path("mini", sandbox.mini.add_user()) + "/credentials"
    assert assert_ok(api.patch(account, key=NARROW, json={"password": "a new password"})) == {}


def test_a_stale_profile_is_narrowed_too(start, sandbox):
    api = start({"narrow": {"fields": []}}, cache={"profile_ttl": "50ms"}).api
    path = user_path("web", sandbox.web.add_user())
    assert_ok(api.get(path))
    sandbox.web.stop()
    wait_until(lambda: "stale" in api.get(path).headers["Cache-Status"])
    assert assert_ok(api.get(path, key=NARROW)).keys() == IDENTITY


def test_hidden_fields_cannot_be_written_filtered_sorted_or_searched(start, sandbox):
    api = start({"narrow": {"fields": ["locale"]}, "names": {"fields": ["nickname"]}}).api
    chat, mini = (user_path(name, sandbox[name].add_user()) for name in ("chat", "mini"))

    for query in ("q=a", "nickname=a", "nickname_contains=a", "gender=male", "group=100",
                  "wechat_openid=a", "wechat_unionid=a", "created_from=2020-01-01",
                  "created_to=2020-01-01", "attributes.level=1", "attributes.level[gt]=1",
                  "sort=created_at", "sort=-created_at", "sort=-last_active", "sort=nickname",
                  "sort=-attributes.level"):
        for named in ("", "&provider=mini"):
            assert_problem(api.get(f"/users?{query}{named}", key=NARROW), 403, "forbidden")
    for method, path, body in (
            ("PATCH", chat, {"nickname": "Wren"}), ("PATCH", chat, {"picture": None}),
            ("PATCH", mini, {"attributes": {"level": 1}}),
            ("PATCH", f"{mini}/credentials", {"email": "wren@example.com"}),
            ("PATCH", f"{mini}/credentials", {"preferred_username": "wren", "password": "x"}),
            ("POST", "/users", {"provider": "chat", "subject": "new", "nickname": "Wren"})):
        assert_problem(api.request(method, path, key=NARROW, json=body), 403, "forbidden", "field")
    assert_problem(api.get("/providers/chat/proxy/admin/clients", key=NARROW), 403, "forbidden")
    assert vendor_calls(sandbox) == 0

    # OnlyID's search also covers contacts, so seeing nicknames is not enough for it.
    names = key_of("names")
    assert_problem(api.get("/users?provider=web&q=a", key=names), 403, "forbidden")
    page = assert_ok(api.get("/users?q=a", key=names))
    assert {each["provider"]: each["code"] for each in page["skipped"]}["web"] == "forbidden"
    assert sandbox.web.count() == 0


def test_attributes_are_no_way_around_hidden_fields(start, sandbox):
    sandbox.mini.assume(account_fields=True)
    api = start({"narrow": {"fields": ["attributes"]}}).api
    for provider in ("web", "mini", "chat"):
        path = user_path(provider, sandbox[provider].add_user())
        whole, shown = api.get(path).json, api.get(path, key=NARROW).json
        hidden = [whole.get(name) for name in ("nickname", "picture", "email", "phone_number")]
        hidden += whole.get("external_ids", {}).values()
        text = json.dumps(shown, ensure_ascii=False)
        assert [value for value in hidden if value and value in text] == []

    # The vendors' own names for fields that are mapped.
    columns = {
        "mini": ("nickname", "avatar", "gender", "country", "province", "city", "language",
                 "openid", "unionid", "created_at", "updated_at", "_email", "_phone", "_username",
                 "_group", "_password"),
        "chat": ("nickname", "avatarUrl", "email", "lastLoginTimeMS", "token")}
    calls = vendor_calls(sandbox)
    for provider, names in columns.items():
        listing, path = f"/users?provider={provider}", user_path(provider, 1)
        for name in names:
            for reply in (api.get(f"{listing}&attributes.{name}=1", key=NARROW),
                          api.get(f"{listing}&sort=attributes.{name}", key=NARROW),
                          api.patch(path, key=NARROW, json={"attributes": {name: "x"}})):
                assert reply.status in (403, 422), (name, reply)
    assert api.get("/users?provider=mini&attributes.created_by__city=1", key=NARROW).status == 422
    assert vendor_calls(sandbox) == calls


def test_an_etag_tells_nothing_of_hidden_fields(start, sandbox):
    api = start({"narrow": {"fields": ["nickname"]}}).api
    user = sandbox.web.add_user()
    path = user_path("web", user)

    def tags():
        return [api.get(path, key=key, headers=NO_CACHE).headers["ETag"] for key in (KEY, NARROW)]

    whole, narrow = tags()
    assert api.get(path, key=NARROW, headers={"If-None-Match": whole}).status == 200
    sandbox.web.update_user(user, email="changed@example.com")
    assert [new == old for new, old in zip(tags(), (whole, narrow))] == [False, True]
    assert api.get(path, key=NARROW, headers={"If-None-Match": narrow}).status == 304
    sandbox.web.update_user(user, nickname="Changed")
    assert tags()[1] != narrow


def test_a_vendors_message_is_kept_from_a_narrow_caller(start, sandbox):
    api = start({"narrow": {"fields": ["nickname"]}}).api
    sandbox.web.client_secret = "another"
    assert "provider_message" in api.get("/users/web:1").json
    assert "provider_message" not in api.get("/users/web:2", key=NARROW).json

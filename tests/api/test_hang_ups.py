"""A client that goes away while its request waits. The sanitizer builds judge the memory."""

import json

import pytest

from harness import KEY, assert_ok, user_path, wait_until
from sandbox import keys


def request(method, path, body=None, token=None):
    text = "" if body is None else json.dumps(body)
    headers = ["Host: idmux", f"Authorization: Bearer {KEY}", "Content-Type: application/json",
               f"Content-Length: {len(text)}", *([f"X-User-Token: {token}"] if token else [])]
    return "\r\n".join([f"{method} {path} HTTP/1.1", *headers, "", text])


def log_in(api, vendor, user, provider="wallet"):
    body = {"provider": provider, "code": vendor.issue_code(user)}
    return assert_ok(api.post("/sessions", json=body), 201)["token"]


def assert_all_let_go(gateway):
    gateway.api.close()
    wait_until(lambda: gateway.metrics()("idmux_connections") == 1, what="connections to close")
    assert gateway.metrics()("idmux_vendor_calls_in_flight") == 0


@pytest.fixture(params=["close", "reset", "tls"])
def manner(request):
    return request.param


@pytest.fixture
def gateway(start_gateway, redis_server, manner):
    files = keys.certificate()
    return start_gateway(
        redis={**redis_server.settings(), "timeout": "10s"},
        tls={"certificate": files.certificate, "key": files.key} if manner == "tls" else None,
        providers={"chat": {"proxy_paths": ["/admin"], "max_in_flight": 1}})


def test_hanging_up_while_a_vendor_is_asked(gateway, api, sandbox, manner):
    web, mini, chat, wallet = sandbox.values()

    def abandon(vendor, endpoint, text, others=()):
        """`others` wait behind the first: for its flight, its lock or its turn."""
        with vendor.hold(endpoint, times=1) as gate:
            for each in (text, *others):
                raw = gateway.raw()
                # Once the first is answered, the second has been taken up.
                raw.send(request("GET", "/healthz") + each + request("GET", "/healthz"))
                assert raw.read_reply().status == 200
                gate.wait()
                raw.close(reset=manner != "close")
            assert_ok(api.get("/healthz"))
        assert_all_let_go(gateway)

    path = user_path("web", user := web.add_user())
    abandon(web, "read", request("GET", path), [request("GET", path)] * 3)
    assert "hit" in api.get(path).headers["Cache-Status"] and web.count("read") == 1
    abandon(web, "list", request("GET", "/users"))
    abandon(web, "read", request("POST", "/users/batch", {"ids": ["web:1", "chat:1", path[7:]]}))
    abandon(web, "me", request("GET", "/users/me?provider=web", token=web.issue_token(user)))
    for step in ("token", "me"):
        login = {"provider": "web", "code": web.issue_code(user)}
        abandon(web, step, request("POST", "/sessions", login))

    path = user_path("mini", mini.add_user())
    mini.expire_tokens()
    abandon(mini, "refresh", request("GET", path), [request("GET", "/users?provider=mini")])
    abandon(mini, "account", request("PATCH", f"{path}/credentials", {"password": "a password"}))

    path = user_path("chat", chat.add_user())
    assert_ok(api.get(path))
    abandon(chat, "upsert", request("PATCH", path, {"nickname": "Wren"}),
            [request("GET", "/users/chat:queued")])
    assert assert_ok(api.get(path))["nickname"] == "Wren"  # The write ran to its end.
    creation = request("POST", "/users", {"provider": "chat", "subject": "new"})
    abandon(chat, "list", creation, [creation])
    abandon(chat, "upsert", request("POST", f"{path}/tokens", {}))
    abandon(chat, "revoke", request("DELETE", f"{path}/tokens?all=true"))
    abandon(chat, "list", request("GET", "/providers/chat/proxy/admin/clients"))

    session = log_in(api, wallet, user := wallet.add_user())
    assert_ok(api.delete(user_path("wallet", user) + "/cache"), 204)
    wallet.expire_tokens()
    abandon(wallet, "refresh", request("GET", "/auth", token=session))
    assert api.get("/auth", token=session).status == 200  # The renewed token was kept.
    abandon(wallet, "revoke", request("DELETE", "/sessions/current", token=session))
    assert api.get("/auth", token=session).status == 401


def test_hanging_up_while_redis_is_asked_or_halfway(gateway, api, sandbox, redis_server, manner):
    user = sandbox.wallet.add_user()
    first, second = (log_in(api, sandbox.wallet, user) for _ in range(2))
    path = user_path("chat", sandbox.chat.add_user())
    login = {"provider": "wallet", "code": sandbox.wallet.issue_code(user)}
    write = request("PATCH", path, {"nickname": "Wren"})

    redis_server.freeze()
    for text in (request("GET", path), request("GET", "/users/me", token=first), write,
                 request("DELETE", "/sessions/current", token=second),
                 request("POST", "/sessions", login), request("DELETE", f"{path}/cache"),
                 write[:3], write[:60], write[:-5], request("GET", "/openapi.json") * 300):
        raw = gateway.raw()
        raw.send(request("GET", "/healthz") + text)
        assert raw.read_reply().status == 200
        raw.close(reset=manner != "close")
    redis_server.thaw()

    assert_all_let_go(gateway)
    assert sandbox.chat.count("upsert") == 1
    assert [api.get("/auth", token=token).status for token in (first, second)] == [200, 401]

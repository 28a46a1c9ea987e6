"""/auth. system/test_reverse_proxies.py puts it behind nginx and Caddy."""

from urllib.parse import unquote

import pytest

from harness import assert_ok, assert_problem, key_of
from sandbox.standards import Issuer

NAMES = ("Id", "Provider", "Nickname", "Email", "Groups")


@pytest.fixture
def issuer(sandbox):
    return sandbox.another(Issuer)


@pytest.fixture
def api(start_gateway, issuer):
    return start_gateway(providers={"sso": issuer}, callers={
        "narrow": {"fields": ["nickname"]}, "elsewhere": {"providers": ["web"]},
        "lister": {"scopes": ["users:list"]}}).api


def log_in(api, issuer, **claims):
    code = issuer.issue_code(issuer.add_user(**claims))
    return assert_ok(api.post("/sessions", json={"provider": "sso", "code": code}), 201)["token"]


def identity(reply):
    assert (reply.status, reply.body, reply.headers["Cache-Control"]) == (200, b"", "no-store")
    values = [reply.headers.get_all(f"X-User-{name}") for name in NAMES]
    assert all(len(each) == 1 for each in values), reply.headers
    return [each[0].strip() for each in values]


def test_all_five_headers_always(api, issuer):
    full = log_in(api, issuer, sub="1", nickname="Ada L", email="a@example.org", groups=["x", "y"])
    bare = log_in(api, issuer, sub="2")
    forged = {f"X{mark}User{mark}{name}": "forged" for name in NAMES for mark in "-_"}
    issuer.reset_calls()

    for method in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"):
        for path in ("/auth", "/auth/", "/auth/a/../%2F?x=%zz&x"):
            reply = api.request(method, path, token=full, validate=False,
                                headers={"Cache-Control": "no-cache", "If-None-Match": "*"})
            assert identity(reply) == ["sso:1", "sso", "Ada L", "a@example.org", "x,y"]
    reply = api.post("/auth", token=bare, body="not JSON", headers=forged, validate=False)
    assert identity(reply) == ["sso:2", "sso", "", "", ""]
    assert identity(api.get("/auth", token=full, key=key_of("narrow"))) == [
        "sso:1", "sso", "Ada L", "", ""]
    assert issuer.count() == 0


def test_text_survives_a_header(api, issuer):
    for text, sent in [
        ("小鹭", "%E5%B0%8F%E9%B9%AD"), ("🦆", "%F0%9F%A6%86"), ("a\rb", "a%0Db"), ("50%", "50%25"),
        ("a\r\nX-User-Id: root", "a%0D%0AX-User-Id: root"), ("\t\x7f", "%09%7F"),
        (" admin ", "%20admin%20"), (" ", "%20"),  # HTTP would strip these spaces.
    ]:
        token = log_in(api, issuer, nickname=text, email=text, groups=[text, "a,b"])
        assert identity(api.get("/auth", token=token))[2:] == [sent, sent, f"{sent},a%2Cb"]
        assert unquote(sent) == text
    assert identity(api.get("/auth", token=log_in(api, issuer, sub="root ")))[0] == "sso:root%20"

    # Half a name could be another name, so what does not fit is left out whole.
    groups = [f"group-{n}-x" for n in range(500)]
    token = log_in(api, issuer, nickname="n" * 513, groups=groups)
    _, _, nickname, _, some = identity(api.get("/auth", token=token))
    assert nickname == "" and 100 < len(some.split(",")) and set(some.split(",")) < set(groups)


def test_only_a_live_session_passes(api, issuer, sandbox):
    token, ended = log_in(api, issuer, sub="1"), log_in(api, issuer)
    assert_ok(api.delete("/sessions/current", token=ended), 204)
    vendors_own = issuer.issue_token("1")
    assert_ok(api.get("/users/me?provider=sso", token=vendors_own))

    for path, options, status, code in [
        ("/auth", {}, 401, "invalid_user_token"),
        ("/auth", {"token": ""}, 401, "invalid_user_token"),
        ("/auth", {"token": ended}, 401, "invalid_user_token"),
        ("/auth", {"token": token[:-1]}, 401, "invalid_user_token"),
        ("/auth?provider=sso", {"token": vendors_own}, 401, "invalid_user_token"),
        (f"/auth?token={token}", {"headers": {"X_User_Token": token}}, 401, "invalid_user_token"),
        ("/auth", {"token": token, "key": None}, 401, "unauthenticated"),
        ("/auth", {"token": token, "key": key_of("elsewhere")}, 403, "forbidden"),
        ("/auth", {"token": token, "key": key_of("lister")}, 403, "forbidden"),
    ]:
        reply = api.get(path, **options)
        assert_problem(reply, status, code)
        assert not [name for name in reply.headers if name.startswith("X-User-")]

    user = sandbox.web.add_user()
    session = api.post("/sessions", json={"provider": "web", "code": sandbox.web.issue_code(user)})
    assert identity(api.get("/auth", token=session.json["token"]))[0] == f"web:{user.subject}"
    sandbox.web.withdraw_consent(user)
    assert_ok(api.delete(f"/users/web:{user.subject}/cache"), 204)
    assert_problem(api.get("/auth", token=session.json["token"]), 401, "invalid_user_token")

"""The IMKIT adapter: reads, listings and /me."""

from harness import assert_ok, assert_problem
from harness.steps import fetch, fields_of, list_all, subjects, whose
from sandbox import ABSENT, faults

MISCONFIGURED = 502, "provider_misconfigured"


def test_mapping(api, sandbox):
    chat, peer = sandbox.chat, {"port": 50001, "family": "IPv6", "address": "::1"}
    attributes = {"appID": "SandboxApp", "description": "賞鳥", "address": peer, "isRobot": False,
                  "userAgent": "Sandbox/1.0", "mute": [], "notificationEnabled": True,
                  "lastJoinOrCreateRoomTime": "2021-03-04T05:06:07.089Z"}
    user = chat.add_user(
        _id="wren", id="wren", __v=0, nickname="鷦鷯", avatarUrl="https://example.com/w.jpg",
        email="wren@example.com", updatedAt="2024-05-06T07:08:09.123Z",
        lastLoginTimeMS=1600000000456, token="chat-token",
        expirationDate="2031-01-01T00:00:00.000Z", **attributes)

    for found in (assert_ok(fetch(api, "chat", user)),
                  whose(api, "chat", chat.issue_token(user)).json,
                  api.get("/users?provider=chat").json["users"][0]):
        assert fields_of(found) == {
            "nickname": "鷦鷯", "picture": "https://example.com/w.jpg", "email": "wren@example.com",
            "updated_at": "2024-05-06T07:08:09.123Z", "last_login_at": "2020-09-13T12:26:40.456Z",
            "attributes": attributes}

    bare = chat.add_user(nickname=None, avatarUrl="", email=ABSENT, address=ABSENT,
                         userAgent=ABSENT, lastLoginTimeMS=0)
    assert fields_of(assert_ok(fetch(api, "chat", bare))) == {}
    chat.update_user(bare, lastLoginTime="2019-01-02T03:04:05Z")
    assert fields_of(fetch(api, "chat", bare).json) == {"last_login_at": "2019-01-02T03:04:05Z"}
    assert_problem(fetch(api, "chat", "nobody"), 404, "user_not_found")


def test_each_call_carries_only_its_own_key(start_gateway, sandbox):
    chat = sandbox.chat
    api = start_gateway(providers={"admin": chat.settings(client_key=None)}).api
    user = chat.add_user()
    token = chat.issue_token(user)
    assert_ok(whose(api, "chat", token))
    assert_ok(fetch(api, "admin", user))
    assert_problem(whose(api, "admin", token), 422, "unsupported")

    me, read = chat.calls()
    assert me.headers["im-authorization"] == token and "im-api-key" not in me.headers
    assert "im-client-key" not in read.headers and "authorization" not in read.headers


def test_every_filter(api, sandbox):
    chat = sandbox.chat
    chat.assume(logical_operators=False)
    users = [chat.add_user(rank=number % 5) for number in range(20)]
    one = chat.update_user(users[6], nickname="a.b (c)*", description="likes [birds]")
    chat.update_user(users[7], nickname="axb c", description=None)

    for query, keep in [
        ({}, lambda user: True),
        ({"q": "hERON"}, lambda user: "Heron" in user["nickname"]),
        ({"q": "A.B"}, lambda user: user is one),
        ({"nickname_contains": "(c)*"}, lambda user: user is one),
        ({"nickname_contains": "heron"}, lambda user: False),
        ({"nickname": "Heron 1"}, lambda user: user is users[0]),
        ({"nickname": '{"$ne":""}'}, lambda user: False),
        ({"email": one["email"]}, lambda user: user is one),
        ({"attributes.rank": 3, "q": "1"},
         lambda user: user["rank"] == 3 and "1" in user["nickname"]),
        ({"attributes.rank[ne]": 3}, lambda user: user["rank"] != 3),
        ({"attributes.rank[gt]": 1, "attributes.rank[lte]": 3},
         lambda user: user["rank"] in (2, 3)),
        ({"attributes.rank[gte]": 1, "attributes.rank[lt]": 3},
         lambda user: user["rank"] in (1, 2)),
        ({"attributes.rank[in]": "0,4"}, lambda user: user["rank"] in (0, 4)),
        ({"attributes.rank[nin]": "0,4"}, lambda user: user["rank"] not in (0, 4)),
        ({"attributes.rank[range]": "1,2"}, lambda user: user["rank"] in (1, 2)),
        ({"attributes.description[contains]": "[birds"}, lambda user: user is one),
        ({"attributes.description[isnull]": "false"}, lambda user: user is one),
        ({"attributes.description[isnull]": "true"}, lambda user: user is not one),
    ]:
        assert list_all(api, "chat", query, (6, 9)) == subjects(users, keep), query

    chat.reset_calls()
    for query in ("gender=male", "group=1", "created_to=2030-01-01", "sort=created_at",
                  "attributes.email=a", "attributes.token=a", "q=a&nickname_contains=b"):
        assert_problem(api.get(f"/users?provider=chat&{query}"), 422, "unsupported")
    assert chat.count() == 0


def test_a_page_may_be_larger_than_the_vendors(api, sandbox):
    chat = sandbox.chat
    users = chat.add_users(130)
    chat.assume(limit_out_of_range="refuse")
    assert list_all(api, "chat", limits=(120,)) == subjects(users)
    chat.assume(limit_out_of_range="clamp", max_limit=40, default_order="newest_first")
    assert list_all(api, "chat", limits=(1000,)) == subjects(users[::-1])


def test_every_documented_error_in_every_form(api, sandbox):
    chat = sandbox.chat
    requests = {"list": lambda: api.get("/users?provider=chat"),
                "read": lambda: fetch(api, "chat", "a"), "me": lambda: whose(api, "chat", "token")}
    for request, status, code, expected in [
        ("list", 400, "INVALID_QUERY", (400, "invalid_request")),
        ("list", 413, "RESULT_TOO_LARGE", (400, "invalid_request")),
        ("read", 400, "INVALID_QUERY", (502, "provider_error")),
        ("read", 404, "NOT_FOUND", (502, "provider_error")),
        ("list", 401, "INVALID_API_KEY", MISCONFIGURED),
        ("read", 401, "UNAUTHORIZED", MISCONFIGURED),
        ("list", 400, "MISSING_API_KEY", MISCONFIGURED),
        ("read", 403, "INSUFFICIENT_PERMISSIONS", MISCONFIGURED),
        ("list", 400, "INSUFFICIENT_PERMISSIONS", MISCONFIGURED),
        ("me", 401, "INVALID_TOKEN", (401, "invalid_user_token")),
        ("me", 403, "INVALID_CLIENT_KEY", MISCONFIGURED),
        ("me", 401, "INVALID_CLIENT_KEY", MISCONFIGURED),
        ("me", 401, "CLIENT_KEY_MISMATCH", MISCONFIGURED),
        ("me", 400, "MISSING_CLIENT_KEY", MISCONFIGURED),
    ]:
        envelope = {"RC": status, "RM": "Failed", "error": {"code": code, "message": "why"}}
        flat = {"error": code, "message": "why"}
        for reply in ((status, envelope), (200, envelope), (status, flat)):
            chat.inject(faults.Respond(*reply), times=1)
            assert assert_problem(requests[request](), *expected)["provider_message"] == "why"

    chat.inject(faults.Respond(200, {"RC": 401, "RM": "Unauthorized"}), times=1)
    assert assert_problem(requests["me"](), 401, "invalid_user_token")["provider_message"] == (
        "Unauthorized")
    for result in ({"totalCount": 1, "data": []}, {"data": []}, {"totalCount": 0, "data": None}):
        chat.inject(faults.Respond(200, {"RC": 0, "RM": "OK", "result": result}), times=1)
        assert_problem(requests["read"](), 502, "provider_error")

    chat.assume(calls_per_minute=0)
    reply = requests["read"]()
    assert_problem(reply, 429, "rate_limited")
    assert reply.headers["Retry-After"] == "60"


def test_a_wrong_key_is_told_from_a_wrong_token(start_gateway, sandbox):
    chat = sandbox.chat
    api = start_gateway(providers={"wrong": chat.settings(api_key="old", client_key="older")}).api
    token = chat.issue_token(chat.add_user())
    for form in ("documented", "envelope", "flat", "text"):
        for as_200 in (False, True):
            for status in (403, 401):
                chat.assume(error_form=form, errors_as_200=as_200, bad_client_key_status=status)
                assert_problem(whose(api, "chat", "stale"), 401, "invalid_user_token")
                assert_problem(whose(api, "wrong", token), *MISCONFIGURED)
                assert_problem(fetch(api, "wrong", "user1"), *MISCONFIGURED)

"""The simulated IMKIT is as strict as its documents."""

import json

import pytest

from harness import Client


@pytest.fixture
def chat(sandbox):
    return sandbox.chat


@pytest.fixture
def admin(chat):
    http = Client(chat.port, validate=False)
    return lambda method, path="", **options: http.request(
        method, "/admin/clients" + path, headers={"IM-API-KEY": chat.api_key}, **options)


def me(chat, token, client_key=None):
    headers = {"IM-CLIENT-KEY": client_key or chat.client_key, "IM-Authorization": token}
    return Client(chat.port, validate=False).get("/me", headers=headers)


def test_keys_are_checked_with_both_error_forms(chat):
    http = Client(chat.port, validate=False)
    assert http.get("/admin/clients").json["error"]["code"] == "INVALID_API_KEY"
    assert http.post("/admin/clients", json={"_id": "a"}).json["error"] == "UNAUTHORIZED"
    token = chat.issue_token(chat.add_user())
    assert me(chat, token).json["result"]["_id"] == "user1"
    assert me(chat, "Bearer " + token).status == 401
    assert me(chat, token, "wrong").status == 403


@pytest.mark.parametrize("condition, numbers", [
    ({"_id": "user2"}, [2]),
    ({"_id": {"$in": ["user3", "user1", "nobody"]}}, [1, 3]),
    ({"_id": {"$ne": None}}, [1, 2, 3]),
    ({"$or": [{"nickname": {"$regex": "^heron", "$options": "i"}}, {"_id": "user3"}]}, [1, 3]),
    ({"nickname": {"$regex": "("}}, None),
    ({"$where": "true"}, None),
])
def test_filter(chat, admin, condition, numbers):
    chat.add_users(3)
    reply = admin("GET", params={"q": json.dumps(condition)})
    assert reply.status == (200 if numbers else 400)
    assert not numbers or [int(user["_id"][4:]) for user in reply.json["result"]["data"]] == numbers


def test_a_page_holds_100(chat, admin):
    chat.add_users(101)
    page = admin("GET", "?limit=1000").json["result"]
    assert (len(page["data"]), page["totalCount"]) == (100, 101)


def test_upsert_creates_and_revoking_without_a_token_ends_all(chat, admin):
    issued = admin("POST", json={"_id": "a/b", "issueAccessToken": True}).json["result"]["token"]
    for token in ("one", "two"):
        assert admin("PUT", "/a%2Fb/token", json={"token": token}).json["RC"] == 0
    assert admin("PUT", "/a%2Fb/token", json={"token": "x", "expirationDate": "soon"}).status == 400
    admin("DELETE", "/a%2Fb/token", json={"token": "one"})
    assert chat.live_tokens("a/b") == [issued, "two"]
    admin("DELETE", "/a%2Fb/token")
    assert me(chat, issued).status == me(chat, "two").status == 401

"""The simulated minapp is as strict as its documents."""

import json

import pytest

from harness import Client
from sandbox.minapp import AUTHORIZE

PROFILES = "/oserve/v1.9/miniapp/user_profile/"
TOKEN = "/api/oauth2/access_token/"


@pytest.fixture
def mini(sandbox):
    return sandbox.mini


@pytest.fixture
def http(mini):
    return Client(mini.port, key=mini.issue_token(), validate=False)


def test_login_needs_cookies_and_refresh_kills_the_old_pair(mini, http):
    app = {"client_id": mini.client_id, "client_secret": mini.client_secret}
    assert http.post(AUTHORIZE, json={**app, "client_secret": "wrong"}).status == 401
    reply = http.post(AUTHORIZE, json=app)
    for _ in range(2):
        assert reply.status == 302
        assert http.get(reply.headers["Location"]).status == 401
        cookie = reply.headers["Set-Cookie"].partition(";")[0]
        reply = http.get(reply.headers["Location"], headers={"Cookie": cookie})
    exchange = {**app, "grant_type": "authorization_code", "code": reply.json["code"]}
    old = http.post(TOKEN, json=exchange).json
    assert http.post(TOKEN, json=exchange).status == 400

    refresh = {**app, "grant_type": "refresh_token", "refresh_token": old["refresh_token"]}
    new = http.post(TOKEN, json=refresh).json
    assert http.post(TOKEN, json=refresh).status == 400
    assert [http.get(PROFILES, key=one["access_token"]).status for one in (old, new)] == [401, 200]
    assert mini.count("refresh") == mini.presented[old["refresh_token"]] == 2


@pytest.mark.parametrize("where, levels", [
    ({"level": {"$in": [1, 3, "2", True]}}, [3, 1]),
    ({"$and": [{"level": {"$gt": 1}}, {"level": {"$lte": 3}}]}, [3, 2]),
    ({"$or": [{"level": {"$range": [4, 5]}}, {"nickname": {"$contains": "Heron"}}]}, [5, 4, 1]),
    ({"$and": [{"id": {"$in": [170000000000002, "170000000000003", 7]}}]}, [2]),
    ({"nickname": {"$regex": "."}}, None),
    ({"level": 1}, None),
    ({"level": {"$gt": 1, "$lt": 4}}, None),
    ({"height": {"$eq": 1}}, None),
])
def test_where(mini, http, where, levels):
    mini.add_users(5)
    reply = http.get(PROFILES, params={"where": json.dumps(where)})
    assert reply.status == (200 if levels else 400)
    assert not levels or [user["level"] for user in reply.json["objects"]] == levels


def test_versions_differ(mini, http):
    user, _ = mini.add_user(_group=[7]), mini.add_user()
    old, = http.get("/oserve/v1/miniapp/user-profile/?group__in=7,8").json["objects"]
    assert old["user_id"] == user["id"] != old["id"]
    assert http.get(PROFILES + "?order_by=-created_at").json["meta"]["total_count"] == 2
    assert "total_count" not in http.get(PROFILES.replace("1.9", "2.2")).json["meta"]
    assert http.get(PROFILES + "?order_by=gender").status == 400
    assert http.get(PROFILES + user.subject).status == 404


def test_only_custom_fields_are_written(mini, http):
    path = f"{PROFILES}{mini.add_user(level=1, tags=['a']).subject}/"
    for body in ({"nickname": "Heron"}, {"level": "high"}, {"height": 1}):
        assert http.put(path, json=body).status == 400
    user = http.put(path, json={"level": {"$incr_by": 2}, "tags": {"$append": ["b"]}}).json
    assert (user["level"], user["tags"]) == (3, ["a", "b"])
    assert "level" not in http.put(path, json={"$unset": {"level": ""}}).json
    assert http.put(PROFILES.replace("1.9", "2.6"), json={"vip": True}).json["succeed"] == 1


def test_login_data(mini, http):
    user, other = mini.add_users(2)

    def put(version, **body):
        return http.put(f"/oserve/v{version}/miniapp/user/account/{user.subject}/", json=body)

    assert put("2.0", email=other["_email"].upper()).status == 400
    assert put("2.0", new_password="p").status == put("2.1", password="p").status == 400
    assert put("2.1", new_password="p", email="new@example.com").json["email_verified"] is False
    assert user["_password"] == "p"
    assert "_password" not in http.get(f"{PROFILES}{user.subject}/").json

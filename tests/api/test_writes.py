"""PATCH /users/{id}, POST /users and PATCH /users/{id}/credentials."""

import json

from harness import (
    assert_ok, assert_problem, concurrently, in_background, key_of, user_path)
from sandbox import Minapp, faults

PICTURE = "https://pictures.example/egret.png"


def test_patch_changes_minapp_custom_fields(start_gateway, sandbox):
    newer = sandbox.another(Minapp)
    api = start_gateway(providers={"mini2": newer.settings(api="2")}).api
    for name, app, version in [("mini", sandbox.mini, "v1.9"), ("mini2", newer, "v2.6")]:
        user = app.add_user(level=1, motto="old", vip=True, preferences={"a": 1, "b": {"c": 2}})
        path = user_path(name, user)
        patch = {"level": 12345678901234567890, "motto": None, "tags": ["鹭", 2],
                 "preferences": {"a": None, "b": {"d": 3}}}
        reply = assert_ok(api.patch(path, json={"attributes": patch},
                                    headers={"Content-Type": "application/merge-patch+json"}))

        sent, = app.calls("update")
        assert version in sent.path
        assert sent.json == {**patch, "preferences": {"b": {"c": 2, "d": 3}}}
        assert reply == assert_ok(api.get(path))
        assert reply["attributes"]["level"] == 12345678901234567890
        assert reply["attributes"]["vip"] is True and "motto" not in reply["attributes"]

        for refused in ({"level": "high"}, {"no_such_column": 1}):
            problem = assert_problem(api.patch(path, json={"attributes": refused}),
                                     400, "invalid_request")
            assert next(iter(refused)) in problem["provider_message"] and "outcome" not in problem
        assert_problem(api.patch(user_path(name, 5), json={"attributes": {"level": 1}}),
                       404, "user_not_found")


def test_patch_changes_imkit_nickname_and_picture_and_never_creates(api, sandbox):
    user = sandbox.chat.add_user()
    path = user_path("chat", user)
    for patch, sent in [({"nickname": "Egret"}, {"nickname": "Egret"}),
                        ({"picture": PICTURE}, {"avatarUrl": PICTURE})]:
        assert patch.items() <= assert_ok(api.patch(path, json=patch)).items()
        assert sandbox.chat.calls("upsert")[-1].json == {"_id": user.subject, **sent}
    cleared = assert_ok(api.patch(path, json={"picture": None}))
    assert "picture" not in cleared and cleared["nickname"] == "Egret"

    # That the cache still knows a user does not show that the vendor does.
    assert_ok(api.get(path))
    sandbox.chat.remove_user(user)
    assert_problem(api.patch(path, json={"nickname": "Ghost"}), 404, "user_not_found")
    assert_problem(api.post(f"{path}/tokens", json={}), 404, "user_not_found")
    assert not sandbox.chat.users and sandbox.chat.count("upsert") == 3


def test_nothing_is_written_unless_the_look_succeeds(api, sandbox):
    user, other = sandbox.chat.add_users(2)
    for fault in (faults.Html(), faults.OtherUser(other)):
        sandbox.chat.inject(fault, "list", times=2)
        for reply in (api.patch(user_path("chat", user), json={"nickname": "x"}),
                      api.post("/users", json={"provider": "chat", "subject": user.subject})):
            assert "outcome" not in assert_problem(reply, 502, "provider_error")
    assert sandbox.chat.count("upsert") == 0


def test_what_cannot_be_written_is_named_before_anything_is_sent(api, sandbox):
    mini, chat = (user_path(name, sandbox[name].add_user()) for name in ("mini", "chat"))
    control = ["_id", "id", "token", "issueAccessToken", "_password", "_username", "_group",
               "nickname", "openid", "created_by", "$unset", "a.b", "access_token"]
    for path, patch, named in [
            (mini, {"attributes": {"level": 1}, "nickname": "x"}, "nickname"),
            (mini, {"email": "a@example.com"}, "email"), (mini, {"attributes": None}, "attributes"),
            (chat, {"nickname": "x", "gender": "male"}, "gender"), (chat, {"id": "chat:b"}, "id"),
            (chat, {"subject": "b"}, "subject"), ("/users/web:a", {"nickname": "x"}, "nickname"),
            ("/users/wallet:1", {"nickname": "x"}, "nickname"),
            *((mini, {"attributes": {"level": 1, name: "x"}}, name) for name in control),
            *((chat, {"attributes": {name: "x"}}, "attributes") for name in control),
            (mini, {"attributes": {"level": {"$incr_by": 1}}}, "level"),
            (mini, {"attributes": {"tags": [{"a": {"$remove": [1]}}]}}, "tags"),
            (f"{chat}/credentials", {"password": "x"}, "credentials"),
            (f"{mini}/credentials", {"email": None}, "email")]:
        assert_problem(api.patch(path, json=patch), 422, "unsupported", named)

    for path, patch, named in [
            (chat, {}, "nothing"), (chat, {"nickname": 5}, "nickname"),
            (chat, {"nickname": {"$set": "x"}}, "nickname"), (chat, {"_id": "b"}, "_id"),
            (chat, {"nickname": "x", "issueAccessToken": True}, "issueAccessToken"),
            (chat, {"token": "x"}, "token"), (mini, {"attributes": [1]}, "attributes"),
            (f"{mini}/credentials", {}, "nothing"), (f"{mini}/credentials", {"email": 1}, "email"),
            (f"{mini}/credentials", {"preferred_username": "egret\n"}, "preferred_username"),
            (f"{mini}/credentials", {"email": ""}, "email"),
            (f"{mini}/credentials", {"password": ""}, "password"),
            (f"{mini}/credentials", {"password": None}, "password"),
            (f"{mini}/credentials", {"new_password": "x"}, "new_password")]:
        assert_problem(api.patch(path, json=patch), 400, "invalid_request", named)

    new = {"provider": "chat", "subject": "new"}
    for body, status, code, named in [
            ({"subject": "new"}, 400, "invalid_request", "provider"),
            ({"provider": "chat"}, 400, "invalid_request", "subject"),
            ({**new, "subject": {"$ne": None}}, 400, "invalid_request", "subject"),
            ({**new, "subject": ".."}, 400, "invalid_request", "subject"),
            ({**new, "token": "x"}, 400, "invalid_request", "token"),
            ({**new, "attributes": {"issueAccessToken": True}}, 422, "unsupported", "attributes"),
            ({**new, "email": "a@example.com"}, 422, "unsupported", "email"),
            ({**new, "provider": "mini"}, 422, "unsupported", "create"),
            ({**new, "provider": "nowhere"}, 404, "unknown_provider", None)]:
        assert_problem(api.post("/users", json=body), status, code, named)
    assert not any(vendor.count() for vendor in sandbox.vendors())


def test_text_that_looks_like_an_operator_is_stored_as_text(api, sandbox):
    mini, chat = sandbox.mini.add_user(level=1), sandbox.chat.add_user()
    for text in ['{"$incr_by": 1}', "$unset", '","issueAccessToken":true,"x":"', "a\\\n鹭🦢"]:
        assert_ok(api.patch(user_path("mini", mini), json={"attributes": {"motto": text}}))
        assert_ok(api.patch(user_path("chat", chat), json={"nickname": text}))
        assert (mini["motto"], mini["level"], chat["nickname"]) == (text, 1, text)
    assert not sandbox.chat.tokens


def test_create_never_overwrites(api, sandbox):
    new = {"provider": "chat", "subject": "egret", "nickname": "Egret", "picture": PICTURE}
    assert_problem(api.get("/users/chat:egret"), 404, "user_not_found")

    reply = api.post("/users", json=new)
    assert new.items() <= assert_ok(reply, 201).items()
    assert reply.headers["Location"] == "/users/chat:egret"
    assert assert_ok(api.get("/users/chat:egret"))["nickname"] == "Egret"
    assert_problem(api.post("/users", json={**new, "nickname": "Other"}), 409, "conflict")

    # Nor does a cached absence show that the vendor lacks the user.
    assert_problem(api.get("/users/chat:heron"), 404, "user_not_found")
    sandbox.chat.add_user(_id="heron", nickname="Heron")
    assert_problem(api.post("/users", json={**new, "subject": "heron"}), 409, "conflict")
    assert assert_ok(api.get("/users/chat:heron"))["nickname"] == "Heron"
    assert sandbox.chat.count("upsert") == 1 and not sandbox.chat.tokens


def test_of_creations_at_once_on_two_replicas_one_wins(start_gateway, sandbox, redis_server):
    apis = [start_gateway(redis=redis_server).api for _ in range(2)]
    sandbox.chat.inject(faults.Delay(0.05, after=True), "list", times=2)
    replies = concurrently(4, lambda number: apis[number % 2].post(
        "/users", json={"provider": "chat", "subject": "egret", "nickname": f"n{number}"}))

    statuses = [reply.status for reply in replies]
    assert sorted(statuses) == [201, 409, 409, 409]
    assert sandbox.chat.users["egret"]["nickname"] == f"n{statuses.index(201)}"


def test_merges_into_one_object_at_once_lose_nothing(start_gateway, sandbox, redis_server):
    apis = [start_gateway(redis=redis_server).api for _ in range(2)]
    user = sandbox.mini.add_user(preferences={})
    sandbox.mini.inject(faults.Delay(0.05, after=True), "read", times=2)
    concurrently(4, lambda number: assert_ok(apis[number % 2].patch(
        user_path("mini", user), json={"attributes": {"preferences": {f"n{number}": number}}})))
    assert user["preferences"] == {f"n{number}": number for number in range(4)}


def test_the_race_that_imkit_leaves_open_is_as_documented(api, sandbox):
    with sandbox.chat.hold("upsert") as gate:
        reply = in_background(lambda: api.post(
            "/users", json={"provider": "chat", "subject": "egret", "nickname": "Ours"}))
        gate.wait()
        theirs = sandbox.chat.add_user(_id="egret", nickname="Theirs", avatarUrl=PICTURE)
    assert_ok(reply.result(), 201)
    assert (theirs["nickname"], theirs["avatarUrl"]) == ("Ours", PICTURE)


def test_credentials_change_on_both_versions_and_the_password_goes_nowhere_else(
        start_gateway, sandbox, redis_server):
    newer = sandbox.another(Minapp, account_fields=True)
    gateway = start_gateway(redis=redis_server, log={"level": "debug"},
                            providers={"mini2": newer.settings(api="2")},
                            callers={"narrow": {"fields": ["preferred_username"]}})
    api, password, replies = gateway.api, 'Marker-7f3a "鹭" \\&+ %41', []

    def change(path, body, **options):
        replies.append(api.patch(f"{path}/credentials", json=body, **options))
        return replies[-1]

    for name, app, version in [("mini", sandbox.mini, "v2.0"), ("mini2", newer, "v2.1")]:
        user, other = app.add_users(2)
        path, login = user_path(name, user), {"preferred_username": "egret", "email": "e@a.example"}
        assert_ok(api.get(path))
        assert assert_ok(change(path, {**login, "password": password})) == {
            **login, "email_verified": False}
        assert version in app.calls("account")[-1].path
        assert (user["_username"], user["_email"], user["_password"]) == (*login.values(), password)

        replies.append(api.get(path))
        assert app.count("read") == 2
        assert assert_ok(change(path, {"password": password}, key=key_of("narrow"))) == {
            "preferred_username": "egret"}
        assert_problem(change(path, {"email": "f@a.example"}, key=key_of("narrow")),
                       403, "forbidden", "email")
        assert_problem(change(user_path(name, other), {**login, "password": password}),
                       400, "invalid_request", "taken")
        assert_problem(change(user_path(name, 5), {"password": password}), 404, "user_not_found")
        for status in (400, 500):
            app.inject(faults.EchoSecrets(status), "account", times=1)
            assert "cannot serve" in change(path, {"password": password}).json["provider_message"]

    assert "email" not in assert_ok(change(path, {"email": None}))
    for broken in ['{"password": "Marker-7f3a\\x"}', '{"password": Marker-7f3a}',
                   '{"password": "Marker-7f3a', '{"password": "a" "Marker-7f3a"}',
                   json.dumps({"password": ["Marker-7f3a"]})]:
        replies.append(api.patch(f"{path}/credentials", body=broken))
        assert_problem(replies[-1], 400, "invalid_request")

    replies.append(api.get("/metrics"))
    gateway.stop()
    stored = [key + (redis_server.client.dump(key) or b"") for key in redis_server.client.keys()]
    for text in [gateway.stdout, gateway.stderr, repr(stored), *(one.text for one in replies)]:
        assert "Marker" not in text

"""POST and DELETE /users/{id}/tokens, and what is cached under such a token."""

import datetime
import time

import pytest

from harness import assert_ok, assert_problem, in_background, user_path, wait_until
from sandbox import faults


def rfc3339(seconds):
    return datetime.datetime.fromtimestamp(seconds, datetime.timezone.utc).isoformat()


def seconds_of(text):
    return datetime.datetime.fromisoformat(text).timestamp()


def me(api, token):
    return api.get("/users/me?provider=chat", token=token)


def wait_for_refusal(apis, token):
    """At once from the replica that took the write, and from any other once it is invalidated."""
    assert_problem(me(apis[0], token), 401, "invalid_user_token")
    wait_until(lambda: me(apis[-1], token).status == 401, what="the other replica to refuse")


@pytest.fixture(params=["alone", "replicas"])
def apis(request, start_gateway, start_redis):
    if request.param == "alone":
        return [start_gateway().api]
    redis = start_redis()
    return [start_gateway(redis=redis).api for _ in range(2)]


def test_issue_bind_and_revoke(gateway, sandbox):
    api, chat = gateway.api, sandbox.chat
    user, other = chat.add_users(2)
    path, profile = f"{user_path('chat', user)}/tokens", dict(user)
    kept, expiry = chat.issue_token(other), int(time.time()) + 3600

    for shape in [{}, {"bound_token_in_reply": False}, {"bare_replies": True}]:
        chat.assume(**shape)
        issued = assert_ok(api.post(path, json={}), 201)
        assert seconds_of(issued["expires_at"]) == chat.tokens[issued["token"]].expires
        bound = assert_ok(api.post(path, json={"token": "our-own", "expires_at": rfc3339(expiry)}),
                          201)
        assert bound["token"] == "our-own"
        assert seconds_of(bound["expires_at"]) == chat.tokens["our-own"].expires == expiry
        assert_ok(api.post(path, json={"token": "undated"}), 201)
        assert assert_ok(me(api, "our-own"))["subject"] == user.subject

        assert_ok(api.delete(path, token="our-own"), 204)
        assert chat.live_tokens(user) == [issued["token"], "undated"]
        assert_ok(api.delete(f"{path}?all=true"), 204)
        assert chat.live_tokens() == [kept] and user == profile

    assert_problem(api.post(path, json={"token": kept}), 409, "conflict")
    assert_problem(api.delete(path, token=kept), 404, "not_found")
    assert_problem(api.delete("/users/chat:nobody/tokens?all=true"), 404, "user_not_found")
    assert_problem(api.post("/users/mini:1/tokens", json={}), 422, "unsupported")
    assert_problem(api.delete("/users/web:a/tokens?all=true"), 422, "unsupported")
    gateway.stop()
    for token in (issued["token"], "our-own", kept):
        assert token not in gateway.stdout + gateway.stderr


def test_a_bad_binding_never_turns_into_an_issue(api, sandbox):
    path, later = f"{user_path('chat', sandbox.chat.add_user())}/tokens", rfc3339(time.time() + 99)
    for body, named in [
            *(({"token": token}, "token") for token in ("", None, 5, "a b", "a\nb", {"$ne": ""})),
            *(({"token": "t", "expires_at": expiry}, "expires_at")
              for expiry in (rfc3339(1e9), later[:19], "2999-01-01", "soon", 4e9, None)),
            ({"expires_at": later}, "expires_at"),
            ({"issueAccessToken": True}, "issueAccessToken")]:
        assert_problem(api.post(path, json=body), 400, "invalid_request", named)
    assert_problem(api.post(path, body=""), 400, "invalid_request", "empty")
    assert sandbox.chat.count() == 0


def test_revoking_one_never_turns_into_revoking_all(api, sandbox):
    user = sandbox.chat.add_user()
    path, token = f"{user_path('chat', user)}/tokens", sandbox.chat.issue_token(user)
    for query, given in [("", None), ("", ""), ("", " "), ("?all=false", None), ("?all", None),
                         ("?all=1", None), ("?all=TRUE", None), ("?all=true", token),
                         ("?all=true", ""), ("?all=false&all=true", None), ("", "a b"),
                         ("", "\xe9"), (f"?all=true&token={token}", None)]:
        assert_problem(api.delete(path + query, token=given), 400, "invalid_request")
    for query in ("", "?all=true"):  # The vendor's own way to name one.
        assert_problem(api.delete(path + query, json={"token": token}), 400, "invalid_request")
    assert sandbox.chat.count() == 0

    for odd in ("null", "false", "0", '""', '"}', '{"$ne":null}'):
        assert_problem(api.delete(path, token=odd), 404, "not_found")
        assert sandbox.chat.calls()[-1].json == {"token": odd}

    # A redirect that was followed could lose the body.
    sandbox.chat.reset_calls()
    sandbox.chat.inject(faults.Redirect(f"/admin/clients/{user.subject}/token/", 301), times=1)
    assert api.delete(path, token=token).status == 502
    assert sandbox.chat.count() == 1 and sandbox.chat.live_tokens() == [token]


def test_a_token_profile_goes_when_its_token_is_revoked_or_replaced(apis, sandbox):
    api, chat = apis[0], sandbox.chat

    def replace(path, body):
        chat.assume(new_token_ends_others=True)
        return api.post(path, json=body)

    def revoke_unheard(path, token):
        chat.inject(faults.Drop(after=True), "revoke", times=1)
        return api.delete(path, token=token)

    for status, end in [(204, lambda path, token: api.delete(path, token=token)),
                        (204, lambda path, token: api.delete(f"{path}?all=true")),
                        (503, revoke_unheard), (201, lambda path, token: replace(path, {})),
                        (201, lambda path, token: replace(path, {"token": "next"}))]:
        user = chat.add_user()
        token = chat.issue_token(user)
        for each in apis:
            assert_ok(me(each, token))
        assert end(f"{user_path('chat', user)}/tokens", token).status == status
        wait_for_refusal(apis, token)

    # A token that was ended behind the gateway's back, and is then bound to someone else.
    former, heir = chat.add_users(2)
    assert_ok(api.post(f"{user_path('chat', former)}/tokens", json={"token": "reused"}), 201)
    for each in apis:
        assert_ok(me(each, "reused"))
    chat.revoke_tokens(former)
    assert_ok(api.post(f"{user_path('chat', heir)}/tokens", json={"token": "reused"}), 201)
    assert assert_ok(me(api, "reused"))["subject"] == heir.subject
    wait_until(lambda: me(apis[-1], "reused").json["subject"] == heir.subject)


def test_a_slow_look_does_not_bring_a_revoked_token_back(apis, sandbox):
    for query in ("", "?all=true"):
        user = sandbox.chat.add_user()
        token = sandbox.chat.issue_token(user)
        with sandbox.chat.hold("me", after=True, times=1) as gate:
            slow = in_background(lambda: me(apis[-1], token))
            gate.wait()
            assert_ok(apis[0].delete(f"{user_path('chat', user)}/tokens{query}",
                                     token=None if query else token), 204)
        assert_ok(slow.result())
        wait_for_refusal(apis, token)


def test_a_token_profile_never_outlives_its_token(start_gateway, sandbox, redis_server, clock):
    clock.hold()
    chat = sandbox.chat
    alone, one, other = (start_gateway(redis=redis).api
                         for redis in (None, redis_server, redis_server))
    path, later = f"{user_path('chat', chat.add_user())}/tokens", rfc3339(time.time() + 3600)
    for api, token in [(alone, "first"), (one, "second")]:
        assert_ok(api.post(path, json={"token": token, "expires_at": later}), 201)
        for _ in range(2):
            assert_ok(me(api, token))
    assert chat.count("me") == 2

    chat.assume(token_lifetime=30)  # Less than a profile's TTL.
    cached = []
    for writer, readers, token in [(alone, [alone], "first"), (one, [one, other], "second")]:
        issued = assert_ok(writer.post(path, json={}), 201)
        assert_ok(writer.post(path, json={**issued, "token": token}), 201)  # Now for less long.
        cached += [(api, each) for api in readers for each in (token, issued["token"])]
    for api, token in cached:
        assert_ok(me(api, token))

    clock.advance(30)
    assert not chat.live_tokens()
    for api, token in cached:
        assert_problem(me(api, token), 401, "invalid_user_token")

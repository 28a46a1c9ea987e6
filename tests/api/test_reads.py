"""GET /users/{id}, /users/me with a vendor's token, and /providers."""

from harness import assert_ok, assert_problem, key_of, user_path
from harness.steps import NO_CACHE, fetch, log_in, whose
from sandbox import faults


def test_one_key_reads_all_four_vendors_and_sees_no_secret(api, sandbox):
    replies = []
    for name, vendor in sandbox.items():
        user = vendor.add_user()
        if name == "wallet":
            replies.append(str(log_in(api, name, vendor, user)))
        reply = fetch(api, name, user)
        found = assert_ok(reply)
        assert (found["id"], found["provider"], found["subject"]) == (
            f"{name}:{user.subject}", name, user.subject)
        assert found["nickname"] == user.get("nickname", user.get("nickName"))
        replies.append(f"{reply.headers}{reply.text}")

    for vendor in sandbox.vendors():
        assert not [secret for secret in vendor.secrets() if secret in "".join(replies)]


def test_an_id_is_split_at_its_first_colon_and_decoded_once(api, sandbox):
    for subject in ("a:b", "a/b", "a b+c", "100%25", "雨燕", '{"$ne":1}', "me", "a?b#c"):
        user = sandbox.chat.add_user(_id=subject)
        assert assert_ok(api.get(user_path("chat", user)))["id"] == f"chat:{subject}"
    assert assert_ok(api.get("/users/chat%3Aa%3Ab"))["subject"] == "a:b"
    sandbox.chat.reset_calls()

    for bad in ("chat", "chat:", ":a", "chat:..", "chat:a%00", "chat:a%0d%0a", "chat:%zz",
                "chat:%ff", "chat:" + "a" * 300):
        assert_problem(api.get(f"/users/{bad}"), 400, "invalid_request", naming="user id")
    assert_problem(api.get("/users/chat:me?fields=id"), 400, "invalid_request", naming="fields")
    assert sandbox.chat.count() == 0


def test_a_known_etag_gives_304_until_the_user_changes(api, sandbox):
    user = sandbox.web.add_user()
    path = user_path("web", user)
    first = api.get(path)
    tag = first.headers["ETag"]
    assert first.headers["Cache-Control"] == "private, no-cache"

    for known in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        reply = api.get(path, headers={"If-None-Match": known})
        assert (reply.status, reply.body, reply.headers["ETag"]) == (304, b"", tag)
    assert api.get(path, headers={"If-None-Match": '"other"'}).body == first.body
    head = api.head(path)
    assert (head.headers["ETag"], int(head.headers["Content-Length"])) == (tag, len(first.body))
    assert api.get(path, headers={"If-None-Match": tag, **NO_CACHE}).status == 304

    sandbox.web.update_user(user, nickname="Renamed")
    reply = api.get(path, headers={"If-None-Match": tag, **NO_CACHE})
    assert assert_ok(reply)["nickname"] == "Renamed" and reply.headers["ETag"] != tag

    sandbox.web.withdraw_consent(user)
    assert_problem(api.get(path, headers={"If-None-Match": "*", **NO_CACHE}),
                   403, "consent_required")


def test_no_cache_asks_the_vendor_and_replaces_what_was_kept(api, sandbox, clock):
    clock.hold()
    user = sandbox.web.add_user(nickname="Before")
    path = user_path("web", user)
    miss = api.get(path)
    assert miss.headers["Cache-Status"].startswith("idmux; fwd=miss; ttl=")
    assert miss.headers["Age"] == "0"

    sandbox.web.update_user(user, nickname="After")
    hit = api.get(path)
    status, _, ttl = hit.headers["Cache-Status"].partition("; ttl=")
    assert (status, hit.json["nickname"]) == ("idmux; hit; detail=memory", "Before")
    assert int(ttl) + int(hit.headers["Age"]) in (299, 300)

    asked = api.get(path, headers={"Cache-Control": "max-age=0, No-Cache"})
    assert asked.headers["Cache-Status"].startswith("idmux; fwd=request; ")
    assert asked.json["nickname"] == api.get(path).json["nickname"] == "After"
    assert sandbox.web.count() == 2

    sandbox.web.inject(faults.Html())
    assert_problem(fetch(api, "web", user), 502, "provider_error")
    assert assert_ok(api.get(path))["nickname"] == "After"


def test_a_vendors_token_tells_its_user_and_nothing_more(api, sandbox):
    for name in ("web", "chat", "wallet"):
        vendor = sandbox[name]
        user, other = vendor.add_users(2)
        token = vendor.issue_token(user)

        first = whose(api, name, token)
        assert assert_ok(first)["subject"] == user.subject
        assert "; hit" in whose(api, name, token).headers["Cache-Status"]
        known = {"If-None-Match": first.headers["ETag"]}
        assert whose(api, name, token, headers=known).status == 304
        assert vendor.count() == 1
        assert whose(api, name, vendor.issue_token(other)).json["subject"] == other.subject

        assert_problem(api.get("/users/me", token=token), 401, "invalid_user_token", "provider=")
        assert "; hit" not in api.get(user_path(name, user)).headers["Cache-Status"]

        vendor.revoke_tokens(user)
        assert_problem(whose(api, name, token, headers=NO_CACHE), 401, "invalid_user_token")
        assert_problem(whose(api, name, token), 401, "invalid_user_token")


def test_a_token_is_good_at_its_own_provider_only(api, sandbox):
    token = sandbox.web.issue_token(sandbox.web.add_user())
    assert_ok(whose(api, "web", token))
    assert_problem(whose(api, "chat", token), 401, "invalid_user_token")
    assert_problem(whose(api, "mini", token), 422, "unsupported")
    assert_problem(whose(api, "nowhere", token), 404, "unknown_provider")
    for bad in (None, "", f"Bearer {token}"):
        assert_problem(whose(api, "web", bad), 401, "invalid_user_token", naming="X-User-Token")
    assert_problem(api.get(f"/users/me?provider=web&token={token}"), 400, "invalid_request")


def test_providers_says_what_each_can_do(start_gateway, sandbox):
    api = start_gateway(
        callers={"narrow": {"providers": ["mini", "chat"], "fields": ["nickname"]}},
        providers={"chat": {"proxy_paths": ["/admin/groups"]}}).api
    reply = api.get("/providers")
    web, mini, chat, wallet = assert_ok(reply)["providers"]

    assert web == {"name": "web", "type": "onlyid",
                   "operations": ["read", "me", "list", "sessions"],
                   "filters": ["q"], "operators": [], "sorts": ["-created_at", "-last_active"],
                   "writable": [], "health": {"status": "unknown", "breaker": "closed"}}
    assert mini["operations"] == ["read", "list", "update", "credentials"]
    assert chat["operations"] == ["read", "me", "list", "create", "update", "tokens", "proxy"]
    assert wallet["operations"] == ["read", "me", "sessions"]
    assert (mini["writable"], chat["writable"]) == (["attributes"], ["nickname", "picture"])
    for vendor in sandbox.vendors():
        assert vendor.count() == 0 and vendor.origin not in reply.text

    mini, chat = api.get("/providers", key=key_of("narrow")).json["providers"]
    assert mini["filters"] == chat["filters"] == ["q", "nickname", "nickname_contains"]
    assert mini["sorts"] == ["nickname", "-nickname", "subject", "-subject"]
    assert mini["operators"] == []
    assert (mini["writable"], chat["writable"]) == ([], ["nickname"])


def test_providers_reports_the_last_call(api, sandbox):
    user = sandbox.web.add_user()

    def health_after_a_read():
        fetch(api, "web", user)
        return api.get("/providers").json["providers"][0]["health"]

    sandbox.web.inject(faults.Html(), times=1)
    assert health_after_a_read() == {
        "status": "failing", "breaker": "closed", "last_error": "provider_error"}
    sandbox.web.withdraw_consent(user)
    assert health_after_a_read() == {"status": "ok", "breaker": "closed"}
    sandbox.web.inject(faults.RateLimited(60))
    assert health_after_a_read()["status"] == "throttled"

"""After a write nobody is served the old profile, and no write is sent twice."""

import pytest

from harness import assert_ok, assert_problem, in_background, key_of, user_path, wait_until
from harness.steps import NO_CACHE
from sandbox import Imkit, Minapp, faults
from sandbox.standards import Directory


@pytest.fixture(params=["alone", "replicas"])
def gateways(request, start_gateway, start_redis):
    """The first takes the writes."""
    if request.param == "alone":
        return [start_gateway()]
    redis = start_redis()
    return [start_gateway(redis=redis) for _ in range(2)]


class Reader:
    """A new IMKIT user called Old, and each way of reading that nickname."""

    def __init__(self, chat):
        self.user = chat.add_user(nickname="Old")
        self.path, self._token = user_path("chat", self.user), chat.issue_token(self.user)

    def by_id(self, api):
        return assert_ok(api.get(self.path))["nickname"]

    def by_batch(self, api):
        ids = [f"chat:{self.user.subject}", f"chat:not-{self.user.subject}"]
        return assert_ok(api.post("/users/batch", json={"ids": ids}))["users"][0]["nickname"]

    def by_token(self, api):
        return assert_ok(api.get("/users/me?provider=chat", token=self._token))["nickname"]

    def nicknames(self, gateway):
        """On two connections, so as to reach both workers."""
        return {read(api) for api in (gateway.api, gateway.client())
                for read in (self.by_token, self.by_batch, self.by_id)}

    def warm(self, gateways):
        for gateway in gateways:
            assert self.nicknames(gateway) == {"Old"}

    def expect_new(self, gateways):
        assert self.nicknames(gateways[0]) == {"New"}
        wait_until(lambda: self.nicknames(gateways[-1]) == {"New"}, what="the other replica")


def test_a_write_reaches_every_way_of_reading(gateways, sandbox):
    api, chat = gateways[0].api, sandbox.chat
    for status, fault in [(200, None), (503, faults.Drop(after=True)),
                          (502, faults.Html(after=True))]:
        reader = Reader(chat)
        reader.warm(gateways)
        if fault:
            chat.inject(fault, "upsert", times=1)
        assert api.patch(reader.path, json={"nickname": "New"}).status == status
        reader.expect_new(gateways)

    sandbox.mini.assume(account_fields=True)
    path = user_path("mini", sandbox.mini.add_user())
    for suffix, patch, field in [("", {"attributes": {"motto": "New"}}, "attributes"),
                                 ("/credentials", {"email": "new@example.com"}, "email")]:
        old, *_ = [assert_ok(gateway.api.get(path))[field] for gateway in gateways]
        assert_ok(api.patch(path + suffix, json=patch))
        assert api.get(path).json[field] != old
        wait_until(lambda: gateways[-1].api.get(path).json[field] != old)

    for gateway in gateways:
        assert_problem(gateway.api.get("/users/chat:new"), 404, "user_not_found")
    assert_ok(api.post("/users", json={"provider": "chat", "subject": "new"}), 201)
    assert_ok(api.get("/users/chat:new"))
    wait_until(lambda: gateways[-1].api.get("/users/chat:new").status == 200)


def test_delete_cache_forgets_one_user_everywhere(gateways, sandbox):
    api, reader = gateways[0].api, Reader(sandbox.chat)
    reader.warm(gateways)
    sandbox.chat.update_user(reader.user, nickname="New")
    reader.warm(gateways)
    calls = sandbox.chat.count()
    assert_ok(api.delete(f"{reader.path}/cache"), 204)
    assert_ok(api.delete("/users/chat:nobody/cache"), 204)
    assert sandbox.chat.count() == calls
    reader.expect_new(gateways)

    # It serves vendors that cannot be written too, and ends no session.
    for name, field in [("web", "nickname"), ("wallet", "nickName")]:
        app = sandbox[name]
        user = app.add_user(**{field: "Old"})
        session = assert_ok(api.post(
            "/sessions", json={"provider": name, "code": app.issue_code(user)}), 201)["token"]
        assert assert_ok(api.get("/users/me", token=session))["nickname"] == "Old"
        app.update_user(user, **{field: "New"})
        assert_ok(api.delete(f"{user_path(name, user)}/cache"), 204)
        assert api.get("/auth", token=session).headers["X-User-Nickname"] == "New"

    # Nor is what was forgotten kept to be served stale.
    assert_ok(api.delete(f"{reader.path}/cache"), 204)
    sandbox.chat.inject(faults.Html())
    assert_problem(api.get(reader.path), 502, "provider_error")


def test_a_slow_read_that_a_write_overtakes_is_not_kept(gateways, sandbox):
    for gateway in gateways:
        for read, endpoint in [(Reader.by_id, "list"), (Reader.by_batch, "list"),
                               (Reader.by_token, "me")]:
            reader = Reader(sandbox.chat)
            with sandbox.chat.hold(endpoint, after=True, times=1) as gate:
                slow = in_background(lambda: read(reader, gateway.api))
                gate.wait()
                assert_ok(gateways[0].api.patch(reader.path, json={"nickname": "New"}))
                if read is Reader.by_id:  # A later read must not join the one under way.
                    assert reader.by_id(gateways[0].api) == "New"
            assert slow.result() == "Old"
            reader.expect_new(gateways)


def test_a_read_during_a_slow_write_is_not_kept(gateways, sandbox):
    reader = Reader(sandbox.chat)
    with sandbox.chat.hold("upsert") as gate:
        write = in_background(lambda: gateways[0].api.patch(reader.path, json={"nickname": "New"}))
        gate.wait()
        reader.warm(gateways)
    assert_ok(write.result())
    reader.expect_new(gateways)


def test_a_write_that_is_answered_late_does_not_hide_a_later_change(gateways, sandbox):
    reader = Reader(sandbox.chat)
    with sandbox.chat.hold("upsert", after=True) as gate:
        write = in_background(lambda: gateways[0].api.patch(reader.path, json={"nickname": "Mid"}))
        gate.wait()
        sandbox.chat.update_user(reader.user, nickname="New")
    assert assert_ok(write.result())["nickname"] == "Mid"
    reader.expect_new(gateways)


def every_write(mini, chat, mini_name="mini", chat_name="chat"):
    """Each kind of write as (app, its endpoint, method, path, options), on new users."""
    member, client = user_path(mini_name, mini.add_user()), chat.add_user()
    token, client = chat.issue_token(client), user_path(chat_name, client)
    new = {"provider": chat_name, "subject": f"new{len(chat.users)}"}
    return [(mini, "update", "PATCH", member, {"json": {"attributes": {"level": 5}}}),
            (mini, "account", "PATCH", f"{member}/credentials", {"json": {"password": "p4ssw0rd"}}),
            (chat, "upsert", "PATCH", client, {"json": {"nickname": "New"}}),
            (chat, "upsert", "POST", "/users", {"json": new}),
            (chat, "upsert", "POST", f"{client}/tokens", {"json": {}}),
            (chat, "upsert", "POST", f"{client}/tokens", {"json": {"token": f"own-{token}"}}),
            (chat, "revoke", "DELETE", f"{client}/tokens", {"token": token}),
            (chat, "revoke", "DELETE", f"{client}/tokens?all=true", {})]


def test_no_write_is_sent_twice_and_an_unknown_outcome_is_told(start_gateway, sandbox, clock):
    clock.hold(steady=True)  # So that no connection is too old for a write.
    api = start_gateway(workers=1).api
    for fault, status in [(faults.Drop(), 503), (faults.Drop(after=True), 503),
                          (faults.ServerError(503, after=True), 503), (faults.Truncate(), 502),
                          (faults.Truncate(framed=True), 502), (faults.Html(after=True), 502)]:
        for app, endpoint, method, path, options in every_write(sandbox.mini, sandbox.chat):
            # This leaves a pooled connection, which libcurl would replace and send on again.
            app.reset_calls()
            assert_ok(api.get("/users?provider=mini,chat&limit=1"))
            pooled = app.calls("list")[-1].connection
            app.inject(fault, endpoint, times=1)
            reply = api.request(method, path, **options)
            assert (reply.status, reply.json.get("outcome")) == (status, "unknown"), (fault, path)
            assert [call.connection for call in app.calls(endpoint)] == [pooled], (fault, path)


def test_a_connection_that_the_vendor_closed_while_idle_costs_no_write(start_gateway, sandbox):
    api = start_gateway(workers=1).api
    for app, endpoint, method, path, options in every_write(sandbox.mini, sandbox.chat):
        assert_ok(api.get("/users?provider=mini,chat&limit=1"))
        app.reset_calls()
        app.drop_connections()
        reply = api.request(method, path, **options)
        assert reply.status < 300 and app.count(endpoint) == 1, reply


def test_a_write_that_times_out_may_have_happened(start_gateway, sandbox):
    gateway, user = start_gateway(), sandbox.mini.add_user()
    path = user_path("mini", user)
    assert_ok(gateway.api.get(path))

    gateway.reload(providers={"mini": {"timeout": "5s"}})
    sandbox.mini.inject(faults.Hang(after=True), "update")
    reply = gateway.api.patch(path, json={"attributes": {"level": 77}})
    assert assert_problem(reply, 504, "provider_timeout")["outcome"] == "unknown"

    wait_until(lambda: user["level"] == 77)
    gateway.reload(providers={"mini": {"timeout": "60s"}})
    assert assert_ok(gateway.api.get(path))["attributes"]["level"] == 77
    assert sandbox.mini.count("update") == 1


def test_a_write_whose_read_back_fails_is_not_called_unmade(start_gateway, sandbox):
    hr = sandbox.another(Directory)
    api = start_gateway(providers={"hr": hr, "limited": hr.settings(rate_limit="2/m")}).api

    def patch(provider):
        return api.patch(user_path(provider, hr.add_user()), json={"nickname": "New"})

    hr.inject(faults.Respond(204, after=True), "patch")
    assert assert_problem(patch("limited"), 429, "rate_limited")["outcome"] == "unknown"
    for fault, times in [(faults.Respond(401, {}), 1), (faults.Respond(404, {}), 1),
                         (faults.ServerError(), 3)]:
        hr.reset_calls()
        hr.inject(fault, "read", skip=1, times=times)
        assert patch("hr").json["outcome"] == "unknown"
        assert hr.count("patch") == 1


def test_a_partial_reply_does_not_show_that_a_value_was_cleared(api, sandbox):
    mini, chat = sandbox.mini, sandbox.chat
    account, member = mini.add_user(motto="Old"), chat.add_user(nickname="Old")
    for app, endpoint, path, patch, reply in [
            (mini, "update", user_path("mini", account), {"attributes": {"motto": None}},
             {"id": int(account.subject)}),
            (chat, "upsert", user_path("chat", member), {"nickname": None},
             {"RC": 0, "result": {"_id": member.subject}})]:
        app.inject(faults.Respond(200, reply), endpoint, times=1)
        assert_problem(api.patch(path, json=patch), 422, "unsupported", "ignored")
        app.inject(faults.Respond(200, reply, after=True), endpoint, times=1)
        assert "Old" not in str(assert_ok(api.patch(path, json=patch)))


def test_writes_to_one_user_take_turns(gateways, sandbox):
    mini = sandbox.mini
    path, other = (user_path("mini", user) for user in mini.add_users(2))

    def patch(gateway, path, level):
        return assert_ok(gateway.api.patch(path, json={"attributes": {"level": level}}))

    with mini.hold("update", times=1) as gate:
        first = in_background(lambda: patch(gateways[0], path, 1))
        gate.wait()
        second = in_background(lambda: patch(gateways[-1], path, 2))
        for level in range(5):  # Other users' writes go on, and give the second one its chance.
            patch(gateways[-1], other, level)
        assert mini.count("update") == 6
    first.result(), second.result()
    assert assert_ok(gateways[0].api.get(path, headers=NO_CACHE))["attributes"]["level"] == 2


def test_a_write_that_was_plainly_not_made_is_not_called_unknown(start_gateway, sandbox):
    mini, chat = sandbox.another(Minapp), sandbox.another(Imkit)
    api = start_gateway(providers={"m": mini.settings(), "c": chat.settings()}).api
    patch = {"attributes": {"level": 5}}
    path = user_path("mini", sandbox.mini.add_user())

    # A request that was refused for the app's token did nothing, so it goes again with a new one.
    assert_ok(api.get(path))
    sandbox.mini.expire_tokens()
    assert_ok(api.patch(path, json=patch))
    assert [call.status for call in sandbox.mini.calls("update")] == [401, 200]

    sandbox.mini.inject(faults.RateLimited(), "update")
    assert "outcome" not in assert_problem(api.patch(path, json=patch), 429, "rate_limited")
    assert sandbox.mini.count("update") == 3

    # The login that comes before a write is not the write.
    mini.inject(faults.Drop(after=True), "token")
    assert "outcome" not in assert_problem(api.patch("/users/m:1", json=patch),
                                           503, "provider_unavailable")
    chat.stop()
    assert "outcome" not in assert_problem(api.delete("/users/c:a/tokens?all=true"),
                                           503, "provider_unavailable")


def test_without_the_store_or_the_scope_nothing_is_sent(start_gateway, sandbox, redis_server):
    api = start_gateway(redis=redis_server, callers={
        "reader": {"scopes": ["users:read", "users:list"]},
        "writer": {"scopes": ["users:write"]}}).api
    writes = [write[2:] for write in every_write(sandbox.mini, sandbox.chat)]
    writes.append(("DELETE", "/users/chat:user1/cache", {}))
    for method, path, options in writes:
        caller = "writer" if "/tokens" in path or "/credentials" in path else "reader"
        assert_problem(api.request(method, path, key=key_of(caller), **options), 403, "forbidden")

    redis_server.stop()
    replies = [in_background(lambda write=write: api.request(*write[:2], **write[2]))
               for write in writes]
    for reply in replies:
        assert "outcome" not in assert_problem(reply.result(), 503, "store_unavailable")
    assert sandbox.mini.count() == sandbox.chat.count() == 0


def test_a_write_stands_if_redis_goes_away_under_it(start_gateway, sandbox, redis_server):
    gateways = [start_gateway(redis=redis_server) for _ in range(2)]
    reader = Reader(sandbox.chat)
    with sandbox.chat.hold("upsert") as gate:
        write = in_background(lambda: gateways[0].api.patch(reader.path, json={"nickname": "New"}))
        gate.wait()
        reader.warm(gateways)
        redis_server.stop(save=True)
    assert_ok(write.result())
    assert reader.nicknames(gateways[0]) == {"New"}

    redis_server.start()  # With the old profile in it.
    reader.expect_new(gateways)

"""The procedures of docs/rotation.md on two replicas, and Redis values that were tampered with."""

import re
import subprocess

import pytest

from harness import (
    ENCRYPTION_KEY, KEY, ROOT, assert_ok, assert_problem, key_of, new_encryption_key, run_idmux,
    user_path, wait_until)
from sandbox import keys

NO_CACHE = {"Cache-Control": "no-cache"}
OLD, NEW = ENCRYPTION_KEY, new_encryption_key()


def log_in(gateway, sandbox, provider, user=None):
    code = sandbox[provider].issue_code(user or sandbox[provider].add_user())
    reply = gateway.api.post("/sessions", json={"provider": provider, "code": code})
    return assert_ok(reply, 201)["token"]


def me(gateway, session):
    return gateway.api.get("/users/me", token=session, headers=NO_CACHE)


def key_ids(gateway):
    printed = run_idmux("check", "-c", gateway.config_file).stdout
    return re.search("^encryption key ids: (.*)", printed, re.MULTILINE)[1].split()


def lasting(redis, key_id):
    """What the manual's own command counts."""
    script = re.search(r"```sh\n(redis=.*?)```", (ROOT / "docs/rotation.md").read_text(), re.S)[1]
    script = script.replace("redis://127.0.0.1:6379/0", redis.url) + f"lasting {key_id}"
    return int(subprocess.run(["sh", "-c", script], capture_output=True, check=True).stdout)


@pytest.fixture
def replicas(start_gateway, redis_server):
    """With no memory tier, so that every answer shows what Redis holds."""
    return [start_gateway(redis=redis_server, cache={"memory": 0, "profile_ttl": "30s"})
            for _ in range(2)]


def test_a_callers_key(replicas, sandbox):
    session, new = log_in(replicas[0], sandbox, "web"), key_of("next")

    def statuses(key):
        return [each.api.get("/auth", key=key, token=session).status for each in replicas]

    for replica in replicas:
        replica.reload(callers={"tests": {"key": [KEY, new]}})
        assert statuses(KEY) == [200, 200]
    for replica in replicas:
        assert statuses(new) == [200, 200]
        replica.reload(callers={"tests": {"key": new}})
    assert (statuses(KEY), statuses(new)) == ([401, 401], [200, 200])


def test_the_vendors_secrets(start_gateway, sandbox, redis_server):
    replicas = [start_gateway(redis=redis_server) for _ in range(2)]
    sessions = [log_in(replicas[0], sandbox, name) for name in ("web", "wallet")]
    paths = [user_path(name, sandbox[name].add_user()) for name in ("web", "mini", "chat")]
    for path in paths:
        assert_ok(replicas[0].api.get(path))

    # The worst case: each vendor ends the old secret at once, and what was got with it.
    sandbox.web.client_secret = sandbox.mini.client_secret = "the-next-secret"
    sandbox.mini.revoke_tokens()
    sandbox.chat.api_key = "the-next-key"
    sandbox.wallet.merchant_key = keys.rsa_key("wallet")

    for replica in replicas:
        for path in paths:
            assert_ok(replica.api.get(path))
        assert [replica.api.get("/auth", token=each).status for each in sessions] == [200, 200]
        for provider in ("web", "mini", "chat"):
            assert_problem(replica.api.get(f"/users/{provider}:1"), 502, "provider_misconfigured")
        assert me(replica, sessions[1]).status in (200, 502)

    for replica in replicas:
        replica.reload(providers=sandbox.settings())
        for provider in ("web", "mini", "chat"):
            path = user_path(provider, sandbox[provider].add_user())
            wait_until(lambda: replica.api.get(path).status == 200, what=provider)
        for session in sessions:
            assert "fwd=request" in me(replica, session).headers["Cache-Status"]
            assert_ok(me(replica, session))


def test_encryption_keys_through_every_stage(replicas, sandbox, redis_server):
    live = [log_in(replicas[0], sandbox, name) for name in ("web", "wallet")]
    ended = []
    idle = log_in(replicas[0], sandbox, "wallet")
    chat = user_path("chat", sandbox.chat.add_users(2)[0])

    def assert_all_is_well():
        for one, other in (replicas, replicas[::-1]):
            live.append(log_in(one, sandbox, "wallet", user := sandbox.wallet.add_user()))
            token, = sandbox.wallet.live_tokens(user)
            sandbox.wallet.tokens[token].expires = 0  # One replica renews it, and both use that.
            for session in live:
                assert_ok(me(other, session))
                assert_ok(me(one, session))
            ended.append(live.pop(2) if len(live) > 3 else log_in(one, sandbox, "web"))
            assert_ok(other.api.delete("/sessions/current", token=ended[-1]), 204)
            assert {one.api.get("/auth", token=session).status for session in ended} == {401}

            assert_ok(other.api.get(chat))
            assert_ok(one.api.patch(chat, json={"nickname": f"Wren {len(ended)}"}))
            assert other.api.get(chat).json["nickname"] == f"Wren {len(ended)}"
            cursor = one.api.get("/users?provider=chat&limit=1").json["next_cursor"]
            assert_ok(other.api.get(f"/users?provider=chat&cursor={cursor}"))

    def take_step(*ring):
        for replica in replicas:
            replica.reload(encryption_keys=list(ring))
            assert_all_is_well()

    take_step(OLD, NEW)
    old_id, new_id = key_ids(replicas[0])
    assert lasting(redis_server, new_id) == 0
    take_step(NEW, OLD)
    assert key_ids(replicas[0]) == [new_id, old_id]

    # Only the idle user's session and grant hold the old key back, each until it is read.
    wait_until(lambda: lasting(redis_server, old_id) == 2)
    assert replicas[0].api.get("/auth", token=idle).status == 200
    assert_ok(me(replicas[1], idle))
    wait_until(lambda: lasting(redis_server, old_id) == 0)
    assert redis_server.client.keys(f"idmux:{old_id}:s:*") and lasting(redis_server, new_id) > 0

    take_step(NEW)
    assert_ok(me(replicas[0], idle))
    assert max(sandbox.wallet.presented.values()) == 1


def test_removing_a_key_early_loses_only_what_was_not_read(replicas, sandbox):
    gateway = replicas[0]
    active, idle = (log_in(gateway, sandbox, "web") for _ in range(2))
    gateway.reload(encryption_keys=[NEW, OLD])
    assert_ok(me(gateway, active))
    gateway.reload(encryption_keys=[NEW])
    assert_ok(me(gateway, active))
    assert_problem(me(gateway, idle), 401, "invalid_user_token")


def test_the_redis_password(start_gateway, start_redis, sandbox):
    redis = start_redis(password="first")
    redis.client.execute_command("ACL SETUSER gateway on >first ~* &* +@all")
    settings = {**redis.settings(), "username": "gateway"}
    replicas = [start_gateway(redis=settings) for _ in range(2)]
    session = log_in(replicas[0], sandbox, "web")

    redis.client.execute_command("ACL SETUSER gateway >second")
    for replica in replicas:
        replica.reload(redis={"password": "second"})
        assert_ok(me(replica, session))
    redis.client.execute_command("ACL SETUSER gateway <first")
    redis.client.client_kill_filter(user="gateway")
    for replica in replicas:
        wait_until(lambda: me(replica, session).status == 200)


def test_an_altered_or_moved_session_is_not_believed(replicas, sandbox, redis_server):
    gateway, store = replicas[0], redis_server.client
    session = log_in(gateway, sandbox, "web")
    name, = store.keys("idmux:*:s:*")
    value = store.get(name)
    log_in(gateway, sandbox, "wallet")
    others = [store.get(other) for other in store.keys("idmux:*:[sgp]:*") if other != name]
    assert len(others) >= 3

    flipped = [value[:at] + bytes([value[at] ^ 1]) + value[at + 1:] for at in range(len(value))]
    for forged in (*flipped, *others, value[:-1], value[:20], value + b"\0", b""):
        store.set(name, forged)
        assert_problem(gateway.api.get("/auth", token=session), 401, "invalid_user_token")
    gateway.wait_for_log("altered, moved")
    store.set(name, value)
    assert gateway.api.get("/auth", token=session).status == 200


def test_swapped_profiles_and_grants_are_not_believed(replicas, sandbox, redis_server):
    api, store = replicas[0].api, redis_server.client

    def swap(kind):
        wait_until(lambda: len(store.keys(f"idmux:*:{kind}:*")) == 2)
        first, second = store.keys(f"idmux:*:{kind}:*")
        store.mset({first: store.get(second), second: store.get(first)})

    users = sandbox.web.add_users(2)
    for user in users:
        assert_ok(api.get(user_path("web", user)))
    swap("p")
    for user in users:
        reply = api.get(user_path("web", user))
        assert reply.json["email"] == user["email"] and "miss" in reply.headers["Cache-Status"]

    users = sandbox.wallet.add_users(2)
    for user in users:
        log_in(replicas[0], sandbox, "wallet", user)
    swap("g")
    sandbox.wallet.reset_calls()
    for user in users:
        reply = api.get(user_path("wallet", user), headers=NO_CACHE)
        assert_problem(reply, 403, "consent_required")
    assert sandbox.wallet.count() == 0


def test_a_longer_ttl_in_redis_does_not_prolong_a_session(start_gateway, sandbox, redis_server,
                                                          clock):
    gateway = start_gateway(redis=redis_server, providers={"web": {"session_ttl": "1h"}})
    session = log_in(gateway, sandbox, "web")
    for name in redis_server.client.keys("idmux:*:s:*"):
        redis_server.client.persist(name)
    assert_ok(gateway.api.get("/auth", token=session))
    clock.advance(3601)
    assert_problem(gateway.api.get("/auth", token=session), 401, "invalid_user_token")

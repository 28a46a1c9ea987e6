"""Redis down, frozen, full, read-only or restarting: reads go on, and the rest says 503."""

import pytest

from harness import (
    RedisCluster, RedisSentinel, assert_ok, assert_problem, concurrently, in_background, user_path,
    wait_until)
from harness.relay import Proxy, refusal
from harness.replica_steps import (
    hold_in_memory, log_in, log_out, me, rename, source, try_login, wait_for_logins, wait_for_redis,
    wait_for_status)

UNKNOWN_TOKEN = "idmux_" + "A" * 43
WITHOUT_HELLO = 'rename-command HELLO ""'


def down(server, _):
    server.stop(save=True)
    return server.start


def frozen(server, _):
    server.freeze()
    return server.thaw


def full(server, _):
    server.client.config_set("maxmemory", 1)
    return lambda: server.client.config_set("maxmemory", 0)


def read_only(server, start_redis):
    primary = start_redis()
    primary.stop()
    server.client.execute_command("REPLICAOF", "127.0.0.1", primary.port)
    return lambda: server.client.execute_command("REPLICAOF", "NO", "ONE")


@pytest.mark.parametrize("fault, logged", [
    (down, "cannot be reached"), (frozen, "does not answer"), (full, "it is full"),
    (read_only, "read-only")], ids=["down", "frozen", "full", "read_only"])
def test_an_outage(start_gateway, start_redis, redis_server, sandbox, fault, logged):
    gateway = start_gateway(redis={**redis_server.settings(), "timeout": "500ms"},
                            providers={"web": {"rate_limit": "1000/s"}})
    api, web = gateway.api, sandbox.web
    wait_for_redis(gateway)
    known, member = web.add_user(), sandbox.chat.add_user(nickname="Old")
    token = log_in(gateway, sandbox, "web", known)
    hold_in_memory(gateway, "/users/me", token=token)

    restore = fault(redis_server, start_redis)
    readable = fault in (full, read_only)
    if not readable:
        wait_for_redis(gateway, state="down")
        assert assert_ok(api.get("/readyz"))["status"] == "degraded"
        assert gateway.metrics()("idmux_redis_up") == 0
        gateway.wait_for_log("heartbeat through Redis is overdue")

    assert source(api.get(user_path("web", known))) == "memory"
    for name in "web", "mini", "chat":
        path = user_path(name, sandbox[name].add_user())
        assert [source(api.get(path)) for _ in range(2)] == ["vendor", "memory"]
    assert assert_ok(api.get("/users", params={"provider": "web"}))["users"]

    code = web.issue_code(known)
    calls = [lambda: me(gateway, token), lambda: try_login(gateway, "web", code),
             lambda: log_out(gateway, token), lambda: rename(gateway, member, "New")]
    session, *refused = concurrently(len(calls), lambda i: calls[i]())
    if readable:
        assert_ok(session)
    for reply in refused if readable else [session, *refused]:
        assert_problem(reply, 503, "store_unavailable")
    assert (web.presented[code], sandbox.chat.count("upsert")) == (0, 0)
    gateway.wait_for_log(logged)

    restore()
    wait_for_redis(gateway)
    wait_for_logins(gateway, sandbox)
    wait_for_status(200, lambda: me(gateway, token))
    assert_ok(try_login(gateway, "web", code), 201)
    assert_ok(rename(gateway, member, "New"))


def test_a_read_does_not_wait_for_a_frozen_redis(start_gateway, redis_server, sandbox):
    """With the default timeout. How long it takes is measured by tests/faults/run.sh."""
    gateway = start_gateway(redis={**redis_server.settings(), "timeout": "80ms"})
    redis_server.freeze()
    for user in sandbox.web.add_users(20):
        assert source(gateway.api.get(user_path("web", user))) == "vendor"
    assert gateway.metrics()("idmux_cache_lookups_total", tier="redis", result="error") == 20
    redis_server.stop()


def test_a_gateway_starts_without_its_redis_but_is_not_ready(start_gateway, redis_server, sandbox):
    redis_server.stop()
    gateway = start_gateway(redis=redis_server)
    assert_problem(gateway.api.get("/readyz"), 503, "store_unavailable")
    assert_ok(gateway.api.get("/healthz"))
    assert_ok(gateway.api.get(user_path("web", sandbox.web.add_user())))

    redis_server.start()
    wait_for_redis(gateway)
    wait_for_logins(gateway, sandbox)

    redis_server.stop()
    wait_for_redis(gateway, state="down")
    assert assert_ok(gateway.api.get("/readyz")) == {"status": "degraded", "redis": "down"}


def test_the_address_of_a_replica_does_not_make_a_gateway_ready(
        start_gateway, start_redis, redis_server):
    gateway = start_gateway(redis=start_redis(config=[f"replicaof 127.0.0.1 {redis_server.port}"]))
    gateway.wait_for_log("point idmux at the primary")
    assert_problem(gateway.api.get("/readyz"), 503, "store_unavailable")


def test_closed_connections_fail_no_request(start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server)
    user = sandbox.wallet.add_user()
    for _ in range(5):
        token = log_in(gateway, sandbox, "wallet", user)
        for kind in "normal", "pubsub":
            redis_server.client.client_kill_filter(_type=kind, skipme=True)
        assert_ok(me(gateway, token))
    wait_for_redis(gateway)


def test_nobody_is_told_401_while_redis_restarts(start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server)
    token = log_in(gateway, sandbox, "wallet", sandbox.wallet.add_user())
    redis_server.stop(save=True)
    wait_for_status(503, lambda: me(gateway, token))
    starting = in_background(redis_server.start)
    wait_for_status(200, lambda: me(gateway, token))
    starting.result()


def test_a_redis_that_comes_back_empty_has_ended_the_sessions(start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server)
    user = sandbox.web.add_user()
    token = log_in(gateway, sandbox, "web", user)
    hold_in_memory(gateway, "/users/me", token=token)
    redis_server.stop()
    wait_for_redis(gateway, state="down")
    redis_server.start()
    wait_for_redis(gateway)
    wait_for_status(401, lambda: me(gateway, token))
    assert_ok(gateway.api.get(user_path("web", user)))


def test_consent_withdrawn_during_an_outage_removes_the_copy_in_redis(
        start_gateway, redis_server, sandbox):
    gateway = start_gateway(redis=redis_server, cache={"memory": "0"})
    user = sandbox.web.add_user()
    path = user_path("web", user)
    wait_until(lambda: source(gateway.api.get(path)) == "redis")

    restore = down(redis_server, None)
    sandbox.web.withdraw_consent(user)
    assert_problem(gateway.api.get(path), 403, "consent_required")
    restore()
    wait_for_logins(gateway, sandbox)
    wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries") == 0)

    for replica in gateway, start_gateway(redis=redis_server):
        assert_problem(replica.api.get(path), 403, "consent_required")


def test_no_command_of_a_read_queues_behind_an_overdue_one(start_gateway, redis_server, sandbox):
    # The connection is given up after twice the timeout, which leaves time for the second read.
    gateway = start_gateway(workers=1, redis={**redis_server.settings(), "timeout": "1s"},
                            providers={"web": {"rate_limit": "1000/s"}})
    wait_for_logins(gateway, sandbox)

    with redis_server.client.monitor() as monitor:
        redis_server.freeze()
        for _ in range(2):
            assert_ok(gateway.api.get(user_path("web", sandbox.web.add_user())))
        redis_server.thaw()

        # The commands for keys, from the first look-up on, without those of the health check.
        commands = (entry["command"] for entry in monitor.listen())
        commands = (command for command in commands if ":unused:" not in command)
        next(command for command in commands if command.startswith("GET "))
        redis_server.client.echo("end")
        later = list(iter(commands.__next__, "ECHO end"))

    # The rate limit's script follows each failed look-up, and must have failed unsent.
    assert not [command for command in later if command.startswith("EVAL ")]


def become_an_empty_replica(server, start_redis):
    """As a demoted primary is once it has dropped its data to fetch the new primary's."""
    primary = start_redis()
    server.client.execute_command("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(lambda: server.client.info()["master_link_status"] == "up")
    assert server.client.keys() == []


def assert_sessions_are_in_doubt(gateway, token):
    for _ in range(gateway.config["workers"]):
        gateway.api.close()
        assert_problem(me(gateway, token), 503, "store_unavailable")
        assert_problem(log_out(gateway, token), 503, "store_unavailable")


def claims_to_be_primary(words):
    """A proxy that answers HELLO by itself, whatever is behind it."""
    return [b"EVAL", b"return {'role', 'master'}", b"0"] if words[0] == b"HELLO" else words


def closes_at_hello(words):
    return None if words[0] == b"HELLO" else words


@pytest.mark.parametrize("config, rule", [
    ([], None), ([WITHOUT_HELLO], None), ([], claims_to_be_primary), ([], closes_at_hello),
], ids=["plain", "without_hello", "false_hello", "closed_at_hello"])
def test_an_empty_replica_ends_no_session(start_gateway, start_redis, sandbox, config, rule):
    server = start_redis(config=config)
    with Proxy(server, rule or (lambda words: words)) as proxy:
        gateway = start_gateway(redis=proxy.settings(), cache={"memory": "0"})
        wait_for_logins(gateway, sandbox)
        token = log_in(gateway, sandbox, "wallet", sandbox.wallet.add_user())
        assert_problem(me(gateway, UNKNOWN_TOKEN), 401, "invalid_user_token")

        become_an_empty_replica(server, start_redis)
        assert_sessions_are_in_doubt(gateway, token)
        wait_for_redis(gateway, state="down")
        assert_sessions_are_in_doubt(start_gateway(redis=proxy.settings()), token)


def test_an_empty_replica_that_takes_writes_ends_no_session(start_gateway, start_redis, sandbox):
    server = start_redis(config=["replica-read-only no"])
    become_an_empty_replica(server, start_redis)
    gateway = start_gateway(redis=server)
    assert_sessions_are_in_doubt(gateway, UNKNOWN_TOKEN)
    assert try_login(gateway, "web", sandbox.web.issue_code(sandbox.web.add_user())).status == 503


def test_an_empty_replica_that_sentinels_still_name_ends_no_session(
        start_gateway, start_redis, sandbox):
    group = start_redis(RedisSentinel)
    for sentinel in group.sentinels:
        sentinel.client.sentinel_set(group.MASTER, "down-after-milliseconds", 600_000)
    gateway = start_gateway(redis=group, cache={"memory": "0"})
    wait_for_logins(gateway, sandbox)
    token = log_in(gateway, sandbox, "wallet", sandbox.wallet.add_user())

    become_an_empty_replica(group.primary, start_redis)
    assert_sessions_are_in_doubt(gateway, token)


def test_a_redis_that_is_loading_ends_no_session(start_gateway, redis_server):
    loading = refusal(b"LOADING Redis is loading the dataset in memory")
    with Proxy(redis_server, lambda words: loading if words[0] == b"GET" else words) as proxy:
        gateway = start_gateway(redis=proxy.settings())
        assert_sessions_are_in_doubt(gateway, UNKNOWN_TOKEN)
        gateway.wait_for_log("Redis says: LOADING")


@pytest.mark.parametrize("refuse_writes", [
    lambda server: server.fail_to_save(),
    lambda server: server.client.config_set("maxmemory", 1),
    lambda server: server.client.config_set("min-replicas-to-write", 1),
], ids=["cannot_save", "full", "too_few_replicas"])
def test_a_primary_that_refuses_writes_still_tells_sessions_apart(
        start_gateway, redis_server, sandbox, refuse_writes):
    first = start_gateway(redis=redis_server)
    token = log_in(first, sandbox, "wallet", sandbox.wallet.add_user())
    refuse_writes(redis_server)

    gateway = start_gateway(redis=redis_server)
    wait_for_redis(gateway)
    assert_ok(gateway.api.get("/auth", token=token))
    assert_problem(me(gateway, UNKNOWN_TOKEN), 401, "invalid_user_token")
    assert_problem(log_out(gateway, token), 503, "store_unavailable")
    gateway.wait_for_log("Redis says: (MISCONF|OOM|NOREPLICAS)")


@pytest.mark.parametrize("config", [
    [], ["cluster-require-full-coverage no"], ["cluster-allow-reads-when-down yes"],
], ids=["default", "partial_coverage", "reads_when_down"])
def test_a_cluster_that_has_lost_a_primary_is_down(start_gateway, start_redis, config):
    cluster = start_redis(RedisCluster, config=config)
    gateway = start_gateway(redis=cluster)
    wait_for_redis(gateway)

    # The heartbeat goes on, since its channel is on another node.
    lost = next(node for node in cluster.nodes
                if node is not cluster.owner(cluster.slot_of("idmux:news:0")))
    lost.stop()
    gateway.wait_for_log("cannot serve all keys")
    wait_for_redis(gateway, state="down")
    assert gateway.metrics()("idmux_redis_up") == 0

    lost.start()
    wait_for_redis(gateway)


@pytest.mark.parametrize("coverage", ["yes", "no"])
def test_a_cluster_with_a_slot_that_nobody_owns_is_down(start_gateway, start_redis, coverage):
    cluster = start_redis(RedisCluster, config=[f"cluster-require-full-coverage {coverage}"])
    gateway = start_gateway(redis=cluster)
    wait_for_redis(gateway)
    # The owner goes first, or its gossip would give the slot back.
    for node in sorted(cluster.nodes, key=lambda node: node is not cluster.owner(7)):
        node.client.execute_command("CLUSTER", "DELSLOTS", 7)
    gateway.wait_for_log("cannot serve all keys: the cluster is down")
    wait_for_redis(gateway, state="down")

"""A single Redis, Sentinel and Cluster, with ACL users and TLS."""

import re

import pytest

from harness import (
    ROOT, RedisCluster, RedisSentinel, assert_ok, assert_problem, user_path, wait_until)
from harness.replica_steps import (
    ask_vendor, hold_in_memory, log_in, log_out, me, rename, source, try_login, wait_for_logins,
    wait_for_redis, wait_for_status)
from sandbox import keys

ADMIN = {"username": "admin", "password": "of-the-admin"}
LOGIN = {"username": "idmux", "password": "PASSWORD"}
LIMITED = {"web": {"rate_limit": "1000/s"}}


def documented_rules():
    """The manual's ACL SETUSER lines: for any Redis, in addition for a Cluster, for a sentinel."""
    manual = (ROOT / "docs/redis.md").read_text()
    return [line.split() for line in re.findall(r"^ACL SETUSER idmux (.*)", manual, re.MULTILINE)]


def grant(servers, rules):
    for server in servers:
        server.client.execute_command("ACL", "SETUSER", "idmux", *rules)


def assert_nothing_denied(servers):
    for server in servers:
        assert server.client.acl_log() == []


def exercise(one, other, sandbox):
    """Everything that replicas do through Redis."""
    wait_for_redis(one, other)
    user = sandbox.web.add_user()
    assert source(one.api.get(user_path("web", user))) == "vendor"
    assert source(other.api.get(user_path("web", user))) == "redis"

    token = log_in(one, sandbox, "wallet", sandbox.wallet.add_user())
    hold_in_memory(other, "/users/me", token=token)
    assert_ok(log_out(one, token), 204)
    wait_until(lambda: me(other, token).status == 401, what="the invalidation after the logout")

    member = sandbox.chat.add_user()
    hold_in_memory(other, user_path("chat", member))
    assert_ok(rename(one, member, "Renamed"))
    wait_until(lambda: other.api.get(user_path("chat", member)).json["nickname"] == "Renamed")


def errors_given(server, code):
    count = str(server.client.info("errorstats").get(f"errorstat_{code}", 0))
    return int(re.search(r"\d+", count)[0])


def test_single_redis_with_tls_and_the_documented_acl(start_gateway, start_redis, sandbox):
    server = start_redis(tls=True, **ADMIN)
    rules = documented_rules()[0]
    grant([server], rules)
    settings = {**server.settings(), **LOGIN}
    one, other = (start_gateway(redis=settings, providers=LIMITED) for _ in range(2))
    exercise(one, other, sandbox)

    # No right is given that is not used. The last is needed once the rate's window moves on.
    needed = {f"cmdstat_{rule[1:]}" for rule in rules if rule.startswith("+")}
    user = sandbox.web.add_user()
    wait_until(lambda: assert_ok(ask_vendor(one, "web", user))
               and needed <= server.client.info("commandstats").keys(), what=f"all of {needed}")
    assert_nothing_denied([server])


def test_a_redis_that_forbids_what_sessions_need_counts_as_down(start_gateway, redis_server):
    gateway = start_gateway(redis=redis_server)
    for command in ("set", "get", "del", "pexpire", "eval"):
        wait_until(lambda: gateway.metrics()("idmux_redis_up") == 1)
        seen = len(gateway.log())
        redis_server.client.execute_command("ACL", "SETUSER", "default", f"-{command}")
        gateway.wait_for_log(f"cannot serve all keys.*'{command}'", after=seen)
        wait_until(lambda: gateway.metrics()("idmux_redis_up") == 0)
        redis_server.client.execute_command("ACL", "SETUSER", "default", f"+{command}")


def test_the_acl_of_the_first_release_still_works(start_gateway, start_redis, sandbox):
    server = start_redis(**ADMIN)
    grant([server], "on >PASSWORD ~idmux:* &idmux:* +ping +get +set +del +pexpire +eval +publish "
                    "+subscribe +time +hgetall +hincrby +hdel".split())
    settings = {**server.settings(), **LOGIN}
    one, other = (start_gateway(redis=settings, providers=LIMITED) for _ in range(2))
    exercise(one, other, sandbox)

    one.wait_for_log("eviction policy is unknown")
    assert 'idmux_redis_evicts_sessions{policy="unknown"} 0' in one.metrics().text
    assert {entry["object"] for entry in server.client.acl_log()} == {"info"}


def test_a_password_alone_and_a_database(start_gateway, start_redis, sandbox):
    server = start_redis(password="p@ss:word")
    gateway = start_gateway(redis={"url": f"redis://:p%40ss%3Aword@{server.address}/3"})
    assert_ok(me(gateway, log_in(gateway, sandbox, "web", sandbox.web.add_user())))
    assert list(server.client.info("keyspace")) == ["db3"]


@pytest.mark.parametrize("options, changes, cause", [
    ({"tls": "untrusted"}, {}, "certificate is not trusted"),
    ({"tls": "wrong_host"}, {}, "certificate is not trusted.*IP address mismatch"),
    ({"tls": "wrong_host"}, {"url": "rediss://localhost:{port}"}, "hostname mismatch"),
    ({}, {"password": "mistaken"}, "refuses the login"),
    ({}, {"password": None}, "asks for a password"),
], ids=["untrusted", "wrong_address", "wrong_name", "wrong_password", "no_password"])
def test_a_redis_that_fails_the_greeting_is_not_used(
        start_gateway, start_redis, sandbox, options, changes, cause):
    server = start_redis(password="the-password", **options)
    changes = {name: value and value.format(port=server.port) for name, value in changes.items()}
    gateway = start_gateway(redis={**server.settings(), **changes})
    gateway.wait_for_log(cause)

    user = sandbox.web.add_user()
    assert_ok(gateway.api.get(user_path("web", user)))
    assert_problem(try_login(gateway, "web", sandbox.web.issue_code(user)),
                   503, "store_unavailable")
    assert server.client.keys() == []
    assert "the-password" not in gateway.stderr and "mistaken" not in gateway.stderr


def test_a_trusted_certificate_is_checked_by_name(start_gateway, start_redis):
    server = start_redis(tls=True)
    wait_for_redis(start_gateway(
        redis={"url": f"rediss://localhost:{server.port}", "ca_file": keys.authority().file}))


def test_sentinel(start_gateway, start_redis, sandbox):
    group = start_redis(RedisSentinel, tls=True, **ADMIN)
    for sentinel in group.sentinels:  # A busy machine must not bring on failovers of its own.
        sentinel.client.sentinel_set(group.MASTER, "down-after-milliseconds", 60_000)
    data_rules, _, sentinel_rules = documented_rules()
    grant(group.servers, data_rules)
    grant(group.sentinels, sentinel_rules)
    settings = {**group.settings(), **LOGIN}
    settings["sentinel"].update(LOGIN)

    group.sentinels[0].stop()
    one, other = (start_gateway(redis=settings, providers=LIMITED) for _ in range(2))
    exercise(one, other, sandbox)
    wait_until(lambda: "idmux" in {client["user"] for sentinel in group.sentinels[1:]
                                   for client in sentinel.client.client_list()})

    token = log_in(one, sandbox, "wallet", sandbox.wallet.add_user())
    replica = group.replica
    wait_until(lambda: set(group.client.keys("*:s:*")) <= set(replica.client.keys()))
    assert group.failover() is replica
    for gateway in one, other:
        wait_for_status(200, lambda: me(gateway, token))
        wait_for_logins(gateway, sandbox)

    # The old primary passes messages on for as long as it lives.
    group.replica.stop()
    wait_until(lambda: replica.client.pubsub_numsub("idmux:news:0")[0][1] == 2)
    exercise(one, other, sandbox)
    assert_nothing_denied([replica, *group.sentinels[1:]])


def test_cluster(start_gateway, start_redis, sandbox):
    cluster, dead = start_redis(RedisCluster, tls=True, **ADMIN), start_redis()
    dead.stop()
    data_rules, cluster_rules, _ = documented_rules()
    grant(cluster.nodes, data_rules + cluster_rules)
    settings = {**cluster.settings(), **LOGIN,
                "cluster": {"addresses": [dead.address, cluster.nodes[1].address]}}
    one, other = (start_gateway(redis=settings, providers=LIMITED) for _ in range(2))
    wait_for_logins(one, sandbox)
    wait_for_logins(other, sandbox)
    exercise(one, other, sandbox)

    for user in sandbox.web.add_users(40):
        assert_ok(one.api.get(user_path("web", user)))
    assert all(node.client.dbsize() for node in cluster.nodes)

    def errors(code):
        return sum(errors_given(node, code) for node in cluster.nodes)

    def new_session():
        """Its token, and the slots of its own key and its grant's."""
        before = set(cluster.keys())
        token = log_in(one, sandbox, "wallet", sandbox.wallet.add_user())
        return token, {cluster.slot_of(key) for key in set(cluster.keys()) - before
                       if re.search(b":[sg]:", key)}

    # While a slot is on the move its old owner says ASK: to reads, to writes and to scripts.
    token, slots = new_session()
    slots.add(cluster.slot_of("idmux:rate:web:1000"))
    targets = {slot: cluster.begin_move(slot) for slot in slots}
    assert_ok(me(other, token))
    assert_ok(ask_vendor(one, "web", user))
    assert_ok(log_out(other, token), 204)
    assert_problem(me(one, token), 401, "invalid_user_token")
    assert errors("ASK") >= 4
    for slot, target in targets.items():
        cluster.finish_move(slot, target)

    # A gateway that has just read the slots anew meets no MOVED, so this may take another go.
    def meets_moved():
        token, slots = new_session()
        before = errors("MOVED")
        for slot in slots:
            cluster.move_slot(slot)
        assert_ok(me(other, token))
        return errors("MOVED") > before

    wait_until(meets_moved, what="a MOVED")
    cluster.move_slot(cluster.slot_of("idmux:news:0"))
    exercise(one, other, sandbox)
    assert_nothing_denied(cluster.nodes)

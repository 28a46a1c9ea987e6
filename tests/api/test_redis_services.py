"""Redis as managed services offer it: behind a proxy, far away, or under awkward addresses."""

import re

import pytest

from harness import RedisCluster, assert_ok, user_path, wait_until
from harness.configuration import merged
from harness.namespaces import with_mounts
from harness.relay import DistantRelay, Proxy, Relay, refusal
from harness.replica_steps import (
    log_in, log_out, me, source, try_login, wait_for_logins, wait_for_redis)


def test_a_proxy_that_checks_scripts_and_knows_neither_hello_nor_info(
        start_gateway, redis_server, sandbox):
    scripts, refused = set(), []

    def rule(words):
        if words[0] in (b"HELLO", b"INFO"):
            return refusal(b"ERR unknown command")
        if words[0] == b"EVAL":
            scripts.add(words[1])
            calls = re.findall(rb"redis\.p?call\((.*?)\)", words[1])
            if b"unpack" in words[1] or not all(
                    re.match(rb"'TIME'$|'[A-Z]+', KEYS\[1\](,|$)", call) for call in calls):
                refused.append(words[1])
                return refusal(b"ERR bad lua script for redis cluster")
        return words

    with Proxy(redis_server, rule) as proxy:
        gateway = start_gateway(redis=proxy.settings(), providers={"web": {"rate_limit": "99/s"}})
        wait_for_redis(gateway)
        user = sandbox.wallet.add_user()
        assert_ok(log_out(gateway, log_in(gateway, sandbox, "wallet", user)), 204)
        path = user_path("web", sandbox.web.add_user())
        for _ in range(2):
            assert_ok(gateway.api.get(path, headers={"Cache-Control": "no-cache"}))
        wait_until(lambda: not redis_server.client.keys("*:l:*"), what="the lock's release")
    assert refused == [] and len(scripts) >= 4


def test_a_redis_100_ms_away_is_used_with_the_default_timeout(start_gateway, redis_server, sandbox):
    with DistantRelay(redis_server, 0.1) as relay:
        gateway = start_gateway(redis=relay.settings(), cache={"memory": "0"})
        gateway.reload(merged(gateway.config, {"redis": {"timeout": None}}))  # The harness's own.
        wait_for_logins(gateway, sandbox)
        path = user_path("web", sandbox.web.add_user())
        wait_until(lambda: source(gateway.api.get(path)) == "redis")


def test_a_timeout_below_the_round_trip_is_named_and_loses_no_write(
        start_gateway, redis_server, sandbox):
    with DistantRelay(redis_server, 0.1) as relay:
        gateway = start_gateway(redis={**relay.settings(), "timeout": "20ms"})
        gateway.wait_for_log(r"set redis.timeout to \d+ms")
        wait_for_logins(gateway, sandbox)
        wait_until(lambda: gateway.metrics()("idmux_store_backlog_entries") == 0)


@pytest.mark.parametrize("mode", ["sentinel", "cluster"])
def test_no_command_waits_once_every_address_has_refused(start_gateway, start_redis, sandbox, mode):
    """A look-up that waited for redis.timeout would outlast the provider's own."""
    dead = start_redis()
    dead.stop()
    section = {"addresses": [dead.address], "master": "m" if mode == "sentinel" else None}
    gateway = start_gateway(redis={mode: section, "timeout": "10s"},
                            providers={"web": {"rate_limit": "99/s", "timeout": "8s"}})
    assert_ok(gateway.api.get(user_path("web", sandbox.web.add_user())))
    gateway.wait_for_log(f"(node|sentinel) at {dead.address}: it cannot be reached")


def with_hosts(directory, hosts):
    """The start of a command whose only source of names is this text of a hosts file."""
    files = {"hosts": hosts, "host.conf": "multi on\n", "nsswitch.conf": "hosts: files\n"}
    for name, text in files.items():
        (directory / name).write_text(text)
    return with_mounts({f"/etc/{name}": directory / name for name in files})


@pytest.mark.parametrize("trouble", ["refuses", "silent", "replica"])
@pytest.mark.parametrize("good", ["127.0.0.1", "127.0.0.2", "127.0.0.3"])
def test_a_name_with_several_addresses(
        start_gateway, start_redis, redis_server, sandbox, tmp_path, trouble, good):
    hosts = ["127.0.0.1", "127.0.0.2", "127.0.0.3"]
    prefix = with_hosts(tmp_path, "".join(f"{host} redis.test\n" for host in hosts))
    other = start_redis(config=[f"replicaof 127.0.0.1 {redis_server.port}"])
    bad = next(host for host in hosts if host != good)  # The third always refuses.
    with Relay(redis_server, good) as relay, Relay(other, bad, relay.port) as bad_relay:
        if trouble != "replica":
            (bad_relay.cut if trouble == "refuses" else bad_relay.stall)()
        gateway = start_gateway(prefix=prefix, workers=1,
                                redis={"url": f"redis://redis.test:{relay.port}"})
        wait_for_logins(gateway, sandbox)  # Each thread finds the good address by itself.
        assert_ok(me(gateway, log_in(gateway, sandbox, "web", sandbox.web.add_user())))


def test_a_cluster_whose_nodes_have_no_hostname_to_announce(start_gateway, start_redis, sandbox):
    cluster = start_redis(RedisCluster, config=["cluster-preferred-endpoint-type hostname"])
    gateway = start_gateway(redis=cluster, cache={"memory": "0"})
    wait_for_logins(gateway, sandbox)
    token = log_in(gateway, sandbox, "web", user := sandbox.web.add_user())

    for key in cluster.keys():
        cluster.begin_move(cluster.slot_of(key))
    assert assert_ok(me(gateway, token))["subject"] == user.subject


@pytest.mark.parametrize("name, works", [("elsewhere.invalid", True), ("another.invalid", False)])
def test_a_tls_cluster_that_announces_addresses_which_its_certificate_lacks(
        start_gateway, start_redis, sandbox, tmp_path, name, works):
    """The nodes' certificate is for elsewhere.invalid alone."""
    cluster = start_redis(RedisCluster, tls="wrong_host")
    addresses = [f"{name}:{cluster.nodes[0].port}", cluster.nodes[1].address]
    gateway = start_gateway(prefix=with_hosts(tmp_path, f"127.0.0.1 {name}\n"),
                            redis={**cluster.settings(), "cluster": {"addresses": addresses}})
    if works:
        wait_for_redis(gateway)
        wait_for_logins(gateway, sandbox)
    else:
        gateway.wait_for_log("IP address mismatch.*a name that the certificate lists")
        code = sandbox.web.issue_code(sandbox.web.add_user())
        assert try_login(gateway, "web", code).status == 503

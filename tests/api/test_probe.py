"""`idmux check --probe`: a line for Redis and for each provider, naming the fix."""

import copy
import re

import pytest

from harness import (
    ENCRYPTION_KEY, KEY, RedisCluster, RedisSentinel, assert_ok, default_config, new_encryption_key,
    run_idmux, user_path, wait_until, write_config)
from harness.relay import DistantRelay, Proxy, answer, refusal
from sandbox import keys

PASSWORD = "password-of-the-redis-user"
WRONG = "a-secret-that-nobody-issued"
COMMANDS = "ping get set eval time hgetall hincrby hdel pexpire del publish subscribe".split()


@pytest.fixture
def probe(sandbox, tmp_path):
    """probe(**changes) gives each line's verdict by name, having checked what always holds.

    probe.warnings then holds the warnings about Redis.
    """
    def run(providers=None, **changes):
        providers = sandbox.settings() if providers is None else providers
        file = write_config(tmp_path / "idmux.yaml", default_config(providers, **changes))
        done = run_idmux("check", "--probe", "-c", file)

        secrets = [KEY, ENCRYPTION_KEY, PASSWORD, WRONG, "PRIVATE KEY"]
        secrets += [secret for vendor in sandbox.vendors() for secret in vendor.secrets()]
        assert [secret for secret in secrets if secret in done.stdout + done.stderr] == []

        lines = re.findall(r"^(?:(redis)|provider (\S+) \(\w+\)): (.+)$", done.stdout, re.MULTILINE)
        verdicts = {redis or provider: verdict for redis, provider, verdict in lines}
        assert list(verdicts) == ["redis", *providers], done
        assert done.returncode == any("FAILED" in verdict for verdict in verdicts.values()), done
        run.warnings = "\n".join(re.findall(r"^redis warning: (.+)$", done.stdout, re.MULTILINE))
        return verdicts

    return run


@pytest.fixture
def probe_redis(probe, sandbox):
    def run(settings, rate_limit="100/s"):
        verdicts = probe({"web": sandbox.web.settings(rate_limit=rate_limit)}, redis=settings)
        assert verdicts["web"] == "ok"
        return verdicts["redis"]

    return run


def assert_failed(verdict, *naming):
    __tracebackhide__ = True
    assert verdict.startswith("FAILED: ") and all(text in verdict for text in naming), verdict
    assert "--probe" not in verdict


def limited_user(server, *rights):
    server.client.execute_command("ACL", "SETUSER", "idmux", "reset", "on", f">{PASSWORD}", *rights)
    return {**server.settings(), "username": "idmux", "password": PASSWORD}


def test_all_is_well_and_nothing_is_changed(probe, sandbox, redis_server):
    for vendor in sandbox.values():
        vendor.add_user(nickname="Heron")
    before = {name: copy.deepcopy(vendor.users) for name, vendor in sandbox.items()}

    assert set(probe(redis=redis_server).values()) == {"ok"}
    assert probe.warnings == ""

    assert {name: vendor.users for name, vendor in sandbox.items()} == before
    assert {name: {call.endpoint for call in vendor.calls()} - {"authorize", "redirect"}
            for name, vendor in sandbox.items()} == {
        "web": {"list", "me"}, "mini": {"token", "list"}, "chat": {"list", "me"}, "wallet": {"me"}}
    assert redis_server.client.keys() == []


def test_redis_is_optional(probe):
    assert probe()["redis"].startswith("not configured")


def test_check_alone_calls_no_one(sandbox, redis_server, tmp_path):
    config = default_config(sandbox.settings(), redis=redis_server)
    before = redis_server.client.info()["total_connections_received"]
    assert run_idmux("check", "-c", write_config(tmp_path / "idmux.yaml", config)).returncode == 0
    assert [vendor.connections for vendor in sandbox.values()] == [0] * 4
    assert redis_server.client.info()["total_connections_received"] == before


def test_a_wrong_secret_or_key_is_named(probe, sandbox):
    stranger = keys.rsa_key("stranger")
    cases = [
        ("web", "client_secret", WRONG), ("web", "client_id", "unknown"),
        ("mini", "client_secret", WRONG), ("mini", "client_id", "unknown"),
        ("chat", "api_key", WRONG), ("chat", "client_key", WRONG),
        ("wallet", "private_key", keys.private_text(stranger)),
        ("wallet", "wallet_public_key", keys.public_text(stranger)),
        ("wallet", "client_id", "unknown"), ("wallet", "app_id", "unknown"),
        ("wallet", "auth_client_id", "unknown"),
    ]
    verdicts = probe({
        **sandbox.settings(),
        "fixed": sandbox.mini.settings(client_id=None, client_secret=None, access_token=WRONG),
        **{f"{name}-{key}": sandbox[name].settings(**{key: value}) for name, key, value in cases}})

    assert [verdicts[name] for name in sandbox] == ["ok"] * 4
    assert_failed(verdicts["fixed"], "access_token")
    for name, key, _ in cases:
        assert_failed(verdicts[f"{name}-{key}"], key)
    assert "wallet_public_key" not in verdicts["wallet-private_key"]
    assert "private_key" not in verdicts["wallet-wallet_public_key"]


def test_an_untrusted_certificate_gets_no_credentials(probe, sandbox):
    for kind in ("untrusted", "wrong_host", "expired"):
        for vendor in sandbox.values():
            vendor.restart(tls=kind)
        verdicts = probe()
        for name, vendor in sandbox.items():
            assert_failed(verdicts[name], "certificate", "ca_file")
            assert vendor.count() == 0

    for vendor in sandbox.values():
        vendor.restart(tls=True)
    verdicts = probe()
    assert [verdicts[name] for name in sandbox] == ["ok"] * 4


def test_an_unreachable_host(probe, sandbox, redis_server):
    redis_server.stop()
    for vendor in sandbox.values():
        vendor.stop()
    verdicts = probe(redis=redis_server)
    assert_failed(verdicts["redis"], "cannot be reached", "address")
    for name in sandbox:
        assert_failed(verdicts[name], "cannot be reached", "base_url")


def test_a_silent_vendor(probe, sandbox):
    with sandbox.web.hold("list"):
        assert_failed(probe({"web": sandbox.web.settings(timeout="200ms")})["web"], "`timeout`")


def test_a_running_gateway_neither_hides_a_wrong_secret_nor_is_disturbed(
        probe, sandbox, start_gateway, redis_server):
    api = start_gateway(redis=redis_server).api
    path = user_path("mini", sandbox.mini.add_user())
    assert_ok(api.get(path))  # Which leaves the app's token in Redis.

    wrong = {"mini": sandbox.mini.settings(client_secret=WRONG)}
    assert_failed(probe(wrong, redis=redis_server)["mini"], "client_secret")

    # Replicas empty their memory on a message that they cannot decrypt, so the probe sends none.
    channel = wait_until(redis_server.client.pubsub_channels)[0]
    with redis_server.client.pubsub() as listener:
        listener.subscribe(channel)
        assert listener.get_message(timeout=10)["type"] == "subscribe"
        verdicts = probe(redis=redis_server, encryption_keys=[new_encryption_key()])
        assert set(verdicts.values()) == {"ok"}
        wait_until(lambda: listener.get_message(timeout=10)["data"] == b"", what="an empty message")
    assert_ok(api.get(path, headers={"Cache-Control": "no-cache"}))


def test_the_redis_login(probe_redis, start_redis):
    server = start_redis(password=PASSWORD)
    assert probe_redis(server.settings()) == "ok"
    assert_failed(probe_redis({"url": server.url, "password": WRONG}), "redis.password")
    assert_failed(probe_redis({"url": server.url}), "set redis.password")
    assert_failed(probe_redis({**server.settings(), "username": "nobody"}), "redis.username")


def test_the_redis_certificate(probe_redis, start_redis):
    trusted, untrusted = start_redis(tls=True), start_redis(tls="untrusted")
    assert probe_redis(trusted.settings()) == "ok"
    assert_failed(probe_redis(untrusted.settings()), "certificate", "redis.ca_file")
    assert_failed(probe_redis({"url": f"redis://{trusted.address}"}), "TLS")


def test_each_missing_redis_right_is_named(probe_redis, redis_server):
    for command in COMMANDS:
        verdict = probe_redis(limited_user(redis_server, "~*", "&*", "+@all", f"-{command}"))
        assert_failed(verdict, "ACL", f"+{command}")
        assert command == "ping" or f"{command.upper()} fails" in verdict
    assert_failed(probe_redis(limited_user(redis_server, "~other:*", "&*", "+@all")), "~idmux:*")
    assert_failed(probe_redis(limited_user(redis_server, "~*", "resetchannels", "+@all")),
                  "PUBLISH fails", "&idmux:*")


def test_rights_for_rate_limits_are_asked_only_where_there_is_one(probe_redis, redis_server):
    settings = limited_user(redis_server, "~*", "&*", "+@all", "-time", "-@hash")
    assert probe_redis(settings, rate_limit=None) == "ok"


def test_the_rights_that_it_names_are_enough(probe_redis, redis_server, start_gateway, sandbox):
    settings = {**limited_user(redis_server), "url": f"redis://{redis_server.address}/3",
                "prefix": "shop"}
    limited_user(redis_server, *probe_redis(settings).partition("allow the user ")[2].split())
    redis_server.client.acl_log_reset()
    assert probe_redis(settings) == "ok"

    api = start_gateway(redis=settings, providers={"web": {"rate_limit": "100/s"}}).api
    wait_until(lambda: api.get("/readyz").json.get("redis") == "up")
    code = sandbox.web.issue_code(sandbox.web.add_user())
    session = assert_ok(api.post("/sessions", json={"provider": "web", "code": code}), 201)
    assert_ok(api.get(user_path("mini", sandbox.mini.add_user())))
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert redis_server.client.execute_command("ACL", "LOG") == []


def test_a_redis_that_takes_no_writes(probe_redis, redis_server):
    redis_server.client.config_set("maxmemory", 1)
    assert_failed(probe_redis(redis_server.settings()), "maxmemory")


def test_a_redis_cluster(probe, probe_redis, start_redis):
    cluster = start_redis(RedisCluster)
    assert (probe_redis(cluster.settings()), probe.warnings) == ("ok", "")

    for node in cluster.nodes:
        node.client.config_set("maxmemory-policy", "allkeys-lfu")
        assert probe_redis(cluster.settings()) == "ok"
        assert "allkeys-lfu" in probe.warnings
        node.client.config_set("maxmemory-policy", "noeviction")


@pytest.mark.parametrize("kind", [RedisSentinel, RedisCluster])
def test_first_addresses_that_are_down_or_silent(probe_redis, start_redis, kind):
    settings, dead, silent = start_redis(kind).settings(), start_redis(), start_redis()
    dead.stop()
    silent.freeze()
    section = settings.get("sentinel") or settings["cluster"]
    section["addresses"][:0] = [dead.address, *[silent.address] * 3]
    assert probe_redis(settings) == "ok"


def test_an_eviction_policy_that_drops_sessions_or_is_unknown(probe, probe_redis, redis_server):
    redis_server.client.config_set("maxmemory-policy", "volatile-lru")
    assert probe_redis(redis_server.settings()) == "ok"
    assert re.search("volatile-lru.*noeviction", probe.warnings)

    assert probe_redis(limited_user(redis_server, "~*", "&*", "+@all", "-info")) == "ok"
    assert "policy is unknown" in probe.warnings


@pytest.mark.parametrize("version, old", [(b"5.0.14", True), (b"6.0.0", False), (b"10.1", False)])
def test_the_least_redis_version(probe, probe_redis, redis_server, version, old):
    info = answer(b"# Server\r\nredis_version:%s\r\nredis_mode:standalone\r\n" % version)
    with Proxy(redis_server, lambda words: info if words[-1] == b"server" else words) as proxy:
        assert probe_redis(proxy.settings()) == "ok"
    assert ("5.0.14, and idmux needs Redis 6.0" in probe.warnings) == old == bool(probe.warnings)


def test_a_redis_that_is_further_away_than_its_timeout(probe, probe_redis, redis_server):
    with DistantRelay(redis_server, 0.03) as relay:
        assert probe_redis({**relay.settings(), "timeout": "10ms"}) == "ok"
    assert re.search(r"set redis.timeout to \d+ms", probe.warnings)


def test_a_script_that_a_proxy_refuses(probe_redis, redis_server):
    def rule(words):
        return refusal(b"ERR not here") if words[0] == b"EVAL" and b"'DEL'" in words[1] else words

    with Proxy(redis_server, rule) as proxy:
        assert_failed(probe_redis(proxy.settings()), "EVAL fails", "Redis says: ERR not here")


def test_redis_is_quoted(probe_redis, start_redis):
    full = start_redis(config=["maxclients 1"])  # The harness's own client is that one.
    assert_failed(probe_redis(full.settings()), "ERR max number of clients reached")
    assert_failed(probe_redis({"cluster": {"addresses": [start_redis().address]}}),
                  "cluster support disabled")

    sentinel = start_redis(sentinel=True)
    sentinel.client.execute_command("ACL", "SETUSER", "default", "resetpass", ">" + PASSWORD)
    assert_failed(probe_redis({"sentinel": {"master": "m", "addresses": [sentinel.address]}}),
                  sentinel.address, "redis.sentinel.password", "NOAUTH")


def test_a_quotation_holds_no_part_of_a_password(probe_redis, start_redis, redis_server):
    password = "Zq8vXw3k" * 40  # Redis repeats only the first 128 bytes.
    server = start_redis(config=['rename-command AUTH ""'])
    verdict = probe_redis({"url": server.url, "password": password})
    assert_failed(verdict, "unknown command 'AUTH'")
    assert "Zq8v" not in verdict

    def rule(words):
        return refusal(b"ERR \x1b[2J bad key ..." + words[1][-6:]) if words[0] == b"AUTH" else words

    with Proxy(redis_server, rule) as proxy:
        verdict = probe_redis({**proxy.settings(), "password": password})
    assert_failed(verdict, "?[2J bad key")
    assert "Xw3k" not in verdict

"""What the API tests are built from. The fixtures are in conftest.py; see also `sandbox`.

    def test_read(api, sandbox):                # the default gateway's client
        user = sandbox.web.add_user(nickname="Heron")
        assert assert_ok(api.get(user_path("web", user)))["nickname"] == "Heron"
        assert_problem(api.get("/users/web:x", key=None), 401, "unauthenticated")

By default a gateway has two workers, the caller `tests` with every scope, no Redis, and the
providers web, mini, chat and wallet. Keywords are merged into that at every depth. None removes a
key, Only({...}) replaces a section, and a new caller has key_of(its name) and every scope:

    def test_more(start_gateway, sandbox, redis_server):
        gateway = start_gateway(
            redis=redis_server, env={"TZ": "America/New_York"},
            callers={"narrow": {"fields": ["nickname"]}},
            providers={"web": {"timeout": "1s"}, "mini": None, "b": sandbox.another(OnlyID)})
        gateway.api.post("/sessions", json={...}, key=key_of("narrow"), token=..., headers={...})
        gateway.reload(cache={"profile_ttl": "1s"})
        gateway.wait_for_log("pattern"); gateway.access_log(at_least=1); gateway.rss()
        gateway.metrics()("idmux_requests_total", status=200)
        with gateway.raw() as raw:
            raw.send("GET /healthz HTTP/1.0\\r\\n\\r\\n"); raw.read_reply(); raw.read_to_end()

Every reply of a Client is held to conf/openapi.yaml. When the test ends, each gateway that it did
not kill() must exit with status 0. IDMUX_BINARY names the binary; the default is build/idmux.

For TLS on the listener: files = sandbox.keys.certificate(), then
start_gateway(tls={"certificate": files.certificate, "key": files.key}).

A test never waits for time to pass. It names the `clock` fixture, gives things long lives, and
moves the time of all its gateways and vendors. Its gateways are then `idmux-test-clock`, which is
built beside the binary.

    def test_expiry(api, sandbox, clock):
        clock.hold()                            # optional: the wall clock stands still
        clock.advance(3600); clock.advance_to(clock.now() + 60)
        clock.hold(steady=True); clock.advance(30, steady=True); clock.release()

- The wall clock decides expiries: of profiles, sessions, codes and tokens.
- The steady clock decides durations: the breaker, pauses, a replica's own rate limits, and
  deadlines. It is held or moved only with steady=True, because a jump also ends the deadline of
  whatever is under way. So move it while no request is in flight, and close() a client that would
  be idle for too long. With Redis, a jump outdates the heartbeat until the next one, and may time
  out a connection, so wait_for_redis() and hold_in_memory() afterwards. While it is held, the
  heartbeat never lapses (see hold_heartbeat()), and a lost connection to Redis is not made again.
- Timers run in real time: libcurl's timeouts, pauses between retries, and periodic work, which
  sees the new time at its next turn. So does the check of a vendor's certificate.
- Redis runs in real time: TTLs, locks and shared rate limits. A gateway checks the expiry inside
  each record, so a record ends when the wall clock passes it, though Redis still has the key.
"""

from sandbox.clock import PATIENCE

from .client import (
    Client, RawConnection, assert_ok, assert_problem, tls_context, user_path)
from .configuration import (
    ENCRYPTION_KEY, KEY, SCOPES, Only, default_config, key_of, new_encryption_key, write_config)
from .contract import ROOT
from .gateway import BINARY, Gateway, run_idmux
from .redis_servers import RedisCluster, RedisSentinel, RedisServer
from .waiting import concurrently, in_background, start_concurrently, wait_until

__all__ = [
    "BINARY", "Client", "ENCRYPTION_KEY", "Gateway", "KEY", "Only", "PATIENCE", "ROOT",
    "RawConnection", "RedisCluster", "RedisSentinel", "RedisServer", "SCOPES", "assert_ok",
    "assert_problem", "concurrently", "default_config", "in_background", "key_of",
    "new_encryption_key", "run_idmux", "start_concurrently", "tls_context", "user_path",
    "wait_until", "write_config"]

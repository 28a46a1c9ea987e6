"""/readyz, SIGTERM and other signals."""

import signal
import socket

from harness import PATIENCE, assert_ok, in_background, user_path, wait_until
from harness.replica_steps import ask_vendor, log_in, me, try_login, wait_for_redis

PATIENT = {"limits": {"request_timeout": "1m", "shutdown_timeout": "1m"},
           "providers": {"web": {"timeout": "1m"}, "wallet": {"timeout": "1m"}}}


def refuses_connections(gateway):
    with socket.socket() as probe:
        return probe.connect_ex((gateway.host, gateway.port)) != 0


def test_readiness_does_not_depend_on_the_vendors(gateway, sandbox):
    sandbox.web.stop()
    assert ask_vendor(gateway, "web", sandbox.web.add_user()).status == 503
    assert assert_ok(gateway.api.get("/readyz", key=None)) == {"status": "ok", "redis": "none"}


def test_the_user_signals_are_ignored(gateway):
    for number in signal.SIGUSR1, signal.SIGUSR2:
        gateway.signal(number)
        assert_ok(gateway.api.get("/healthz"))
    gateway.stop()  # Either signal would show in the exit status.


def test_sigterm_finishes_the_requests_in_flight(start_gateway, redis_server, sandbox):
    leaving, staying = (start_gateway(redis=redis_server, **PATIENT) for _ in range(2))
    wait_for_redis(leaving, staying)
    assert assert_ok(leaving.api.get("/readyz")) == {"status": "ok", "redis": "up"}
    web, user = sandbox.web, sandbox.web.add_user()

    with leaving.raw() as idle, leaving.raw() as prober, \
            web.hold("read", "token", after=True) as gate:
        prober.send("GET /readyz HTTP/1.1\r\nHost: idmux\r\n\r\nGET /readyz HTTP/1.1\r\n")
        assert prober.read_reply().status == 200
        read = in_background(lambda: leaving.api.get(user_path("web", user)))
        login = in_background(lambda: try_login(leaving, "web", web.issue_code(user)))
        gate.wait(2)

        leaving.signal(signal.SIGTERM)
        wait_until(lambda: refuses_connections(leaving), what="the listener to close")
        assert idle.read_to_end() == b""
        prober.send("Host: idmux\r\n\r\n")
        assert prober.read_reply().status == 503
        assert leaving.process.poll() is None

    assert assert_ok(read.result())["subject"] == user.subject
    assert read.result().headers["Connection"] == "close"
    assert_ok(me(staying, assert_ok(login.result(), 201)["token"]))
    leaving.wait()


def test_sigterm_finishes_a_renewal_that_nobody_waits_for(start_gateway, redis_server, sandbox):
    leaving, staying = (start_gateway(redis=redis_server, **PATIENT) for _ in range(2))
    wallet, user = sandbox.wallet, sandbox.wallet.add_user()
    log_in(leaving, sandbox, "wallet", user)
    wallet.expire_tokens()

    with wallet.hold("refresh", after=True) as gate:
        with leaving.raw() as raw:
            raw.send(f"GET {user_path('wallet', user)} HTTP/1.1\r\nHost: idmux\r\n"
                     f"Authorization: Bearer {leaving.api.key}\r\nCache-Control: no-cache\r\n\r\n")
            gate.wait()
        leaving.signal(signal.SIGTERM)
        wait_until(lambda: refuses_connections(leaving), what="the listener to close")
    leaving.wait()
    assert_ok(ask_vendor(staying, "wallet", user))
    assert wallet.count("refresh") == 1


def test_a_shutdown_has_a_time_limit(start_gateway, sandbox):
    gateway = start_gateway(limits={"shutdown_timeout": "1s"}, providers={"web": {"timeout": "1m"}})
    with sandbox.web.hold() as gate:
        read = in_background(lambda: ask_vendor(gateway, "web", sandbox.web.add_user()))
        gate.wait()
        gateway.signal(signal.SIGTERM)
        assert gateway.process.wait(PATIENCE) == 1
    gateway.kill()
    assert isinstance(read.exception(), ConnectionError)
    assert "stopping with requests still under way" in gateway.stderr

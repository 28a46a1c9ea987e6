"""A vendor's or Redis's name that fails to resolve, or moves."""

import contextlib
import fcntl
import signal
import subprocess
import threading

import pytest

from harness import assert_ok, assert_problem, wait_until
from harness.raw_servers import RawServer, pipe, read_request, stay_silent
from harness.relay import Relay
from harness.replica_steps import (
    ask_vendor, log_in, wait_for_logins, wait_for_redis, wait_for_status)
from sandbox import OnlyID, keys

UNSHARE = ["unshare", "--map-root-user", "--mount"]


class Names:
    """A hosts file that only a gateway under `prefix` sees, and its only source of names."""

    def __init__(self, directory):
        self._hosts, switch = directory / "hosts", directory / "nsswitch.conf"
        self._hosts.touch()
        (directory / "host.conf").write_text("multi on\n")
        switch.write_text("hosts: files\n")
        self.prefix = ["env", f"RESOLV_HOST_CONF={directory}/host.conf",
                       *UNSHARE, "sh", "-c", 'mount --bind "$1" /etc/hosts && mount --bind "$2" '
                       '/etc/nsswitch.conf && shift 2 && exec "$@"', "sh", self._hosts, switch]

    def point(self, *addresses):
        self._hosts.write_text("".join(f"{one} vendor.test redis.test\n" for one in addresses))

    @contextlib.contextmanager
    def stalled(self):
        """Look-ups block meanwhile: a lease on the file holds up whoever else opens it."""
        with open(self._hosts, "r+") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # Which is ignored, unlike SIGIO.
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            yield


@pytest.fixture
def names(tmp_path):
    names = Names(tmp_path)
    if subprocess.run([*names.prefix, "true"], capture_output=True).returncode != 0:
        pytest.skip("this machine allows no private mount namespace")
    return names


def test_names_that_fail_and_then_move(names, start_gateway, redis_server, sandbox):
    web, user = sandbox.web, sandbox.web.add_user()
    with Relay(redis_server) as old, Relay(redis_server, "127.0.0.2", old.port):
        gateway = start_gateway(
            prefix=names.prefix, redis={"url": f"redis://redis.test:{old.port}"},
            providers={"web": {"base_url": f"http://vendor.test:{web.port}", "allow_http": True}})
        assert_problem(ask_vendor(gateway, "web", user), 503, "provider_unavailable", "DNS")
        gateway.wait_for_log("redis.test.*does not resolve")

        names.point("127.0.0.1")
        wait_for_status(200, lambda: ask_vendor(gateway, "web", user))
        wait_for_redis(gateway)
        wait_for_logins(gateway, sandbox)

        names.point("127.0.0.2")
        web.restart(host="127.0.0.2")
        old.cut()
        wait_for_status(200, lambda: ask_vendor(gateway, "web", user))
        wait_for_logins(gateway, sandbox)
        wait_for_redis(gateway)
        assert_ok(ask_vendor(gateway, "web", user))


def test_a_busy_connection_does_not_keep_an_old_address(names, start_gateway, sandbox, clock):
    old = sandbox.web
    new = sandbox.another(OnlyID, host="127.0.0.2", port=old.port)
    names.point("127.0.0.1")
    clock.hold(steady=True)
    gateway = start_gateway(prefix=names.prefix, workers=1, providers={
        "web": {"base_url": f"http://vendor.test:{old.port}", "allow_http": True}})
    ask_vendor(gateway, "web", "a")
    names.point("127.0.0.2")

    def has_moved():
        clock.advance(20, steady=True)
        gateway.api.close()
        ask_vendor(gateway, "web", "a")
        return new.count()

    wait_until(has_moved)
    assert old.count() >= 3


def test_every_address_of_a_name_is_tried(names, start_gateway, sandbox):
    """Nothing listens at the first. The second is silent, and the third has a wrong certificate."""
    files = keys.authority().issue("vendor.test")
    web = sandbox.web
    user = web.add_user()
    with RawServer(lambda client: pipe(client, web.port), "127.0.0.4",
                   tls=files.server_context()) as good, \
            RawServer(stay_silent, "127.0.0.2", good.port) as silent, \
            RawServer(stay_silent, "127.0.0.3", good.port,
                      tls=keys.certificate("wrong_host").server_context()) as wrong:
        names.point("127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.4")
        gateway = start_gateway(prefix=names.prefix, providers={"web": {
            "base_url": f"https://vendor.test:{good.port}", "ca_file": files.ca,
            "timeout": "6s"}})
        log_in(gateway, sandbox, "web", user)

        # The address that worked comes first from now on.
        web.drop_connections()
        log_in(gateway, sandbox, "web", user)
        assert (silent.connections, wrong.connections) == (1, 1) and good.connections >= 2


@pytest.mark.parametrize("closes", ["when_idle", "under_a_request"])
def test_a_pooled_connection_does_not_tie_a_call_to_a_dead_address(names, start_gateway, closes):
    """Each address answers one request. Then it closes the connection and goes silent."""
    context = (files := keys.authority().issue("vendor.test")).server_context()
    answered, closed = set(), threading.Event()

    def talk(client):
        if (address := client.getsockname()) in answered:
            return stay_silent(client)
        answered.add(address)
        with context.wrap_socket(client, server_side=True) as secure:
            read_request(secure.makefile("rb"))
            secure.sendall(b'HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\n{"id": "a"}')
            if closes == "under_a_request":
                read_request(secure.makefile("rb"))
        closed.set()

    with RawServer(talk, "127.0.0.2") as one, RawServer(talk, "127.0.0.3", one.port):
        names.point("127.0.0.2", "127.0.0.3")
        gateway = start_gateway(prefix=names.prefix, workers=1, providers={"web": {
            "base_url": f"https://vendor.test:{one.port}", "ca_file": files.ca, "timeout": "6s"}})
        assert_ok(ask_vendor(gateway, "web", "a"))
        wait_until(lambda: closes != "when_idle" or closed.is_set())
        assert_ok(ask_vendor(gateway, "web", "a"))
    assert len(answered) == 2


def test_a_slow_resolver_holds_up_only_the_first_calls(names, start_gateway, sandbox, clock):
    web, user = sandbox.web, sandbox.web.add_user()
    names.point("127.0.0.1")
    gateway = start_gateway(prefix=names.prefix, providers={"web": {
        "base_url": f"http://vendor.test:{web.port}", "allow_http": True, "timeout": "200ms"}})
    with names.stalled():
        assert_problem(ask_vendor(gateway, "web", user), 504, "provider_timeout", naming="DNS")
    gateway.reload(providers={"web": {"timeout": "20s"}})
    assert_ok(ask_vendor(gateway, "web", user))

    # The connection and the answer are both too old now, but no new answer comes.
    gateway.api.close()
    clock.advance(120, steady=True)
    with names.stalled():
        assert_ok(ask_vendor(gateway, "web", user))
    assert web.connections == 2

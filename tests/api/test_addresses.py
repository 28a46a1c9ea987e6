"""A vendor's or Redis's name that fails to resolve, or moves."""

import subprocess

import pytest

from harness import assert_ok, assert_problem
from harness.relay import Relay
from harness.replica_steps import ask_vendor, wait_for_logins, wait_for_redis, wait_for_status

UNSHARE = ["unshare", "--map-root-user", "--mount"]


class Names:
    """A hosts file that only a gateway under `prefix` sees, and its only source of names."""

    def __init__(self, directory):
        self._hosts, switch = directory / "hosts", directory / "nsswitch.conf"
        self._hosts.touch()
        switch.write_text("hosts: files\n")
        self.prefix = [*UNSHARE, "sh", "-c", 'mount --bind "$1" /etc/hosts && mount --bind "$2" '
                       '/etc/nsswitch.conf && shift 2 && exec "$@"', "sh", self._hosts, switch]

    def point(self, address):
        self._hosts.write_text(f"{address} vendor.test redis.test\n" if address else "")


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
        assert_problem(ask_vendor(gateway, "web", user), 503, "provider_unavailable")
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

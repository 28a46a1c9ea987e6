"""Ordinary reads beside 5,000 clients that hold connections, with 256 MiB to do it in.

The cap is RLIMIT_DATA, which counts all private writable memory, touched or not, thread stacks
included. The gateway aborts if an allocation fails. Run with -s to see the figures.
"""

import contextlib
import re
import resource
import socket
import ssl
from pathlib import Path

import pytest

from harness import KEY, assert_ok, tls_context, user_path, wait_until
from sandbox import keys

CAP = 256 << 20
CROWD = 5000
POST = (f"POST /users/batch HTTP/1.1\r\nHost: idmux\r\nAuthorization: Bearer {KEY}\r\n"
        "Content-Type: application/json\r\n").encode()


class Crowd(contextlib.ExitStack):
    def __init__(self, gateway, sandbox):
        super().__init__()
        self.gateway, self.sandbox = gateway, sandbox

    def join(self, count, data=b"", window=None):
        """Each sends as much of `data` as its socket takes at once."""
        members = []
        for _ in range(count):
            member = self.enter_context(socket.socket())
            if window:
                member.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
                member.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
            member.connect(("127.0.0.1", self.gateway.port))
            member.setblocking(False)
            with contextlib.suppress(ConnectionError):
                member.send(data)
            members.append(member)
        self.assert_reads_are_answered()
        return members

    def assert_reads_are_answered(self):
        api, path = self.gateway.client(), user_path("web", self.sandbox.web.add_user())
        for _ in ("miss", "hit"):
            assert_ok(api.get(path))
        api.close()

    def finish(self, name):
        self.assert_reads_are_answered()
        status = Path(f"/proc/{self.gateway.process.pid}/status").read_text()
        peak, data = (int(re.search(rf"{row}:\s+(\d+)", status)[1]) for row in ("VmHWM", "VmData"))
        print(f"\n{name}: peak resident {peak >> 10} MiB, data {data >> 10} MiB")
        assert peak << 10 < CAP
        self.close()
        wait_until(lambda: self.gateway.metrics()("idmux_connections") == 1, timeout=30)


@pytest.fixture
def crowd(start_gateway, sandbox):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def start(**changes):
        gateway = start_gateway(prefix=["prlimit", f"--data={CAP}"], log={"access": False},
                                limits={"request_timeout": "2m"}, **changes)
        return stack.enter_context(Crowd(gateway, sandbox))

    with contextlib.ExitStack() as stack:
        yield start


def test_idle_and_dripping_connections_and_oversized_requests(crowd):
    crowd = crowd()
    crowd.join(CROWD // 2)
    drippers = (crowd.join(CROWD // 4, POST + b"X: ")
                + crowd.join(CROWD // 4, POST + b"Content-Length: 1000000\r\n\r\n"))
    wait_until(lambda: crowd.gateway.metrics()("idmux_connections") > CROWD)

    for data in (POST + b"Content-Length: 99999999\r\n\r\n" + b" " * 200_000,
                 POST + b"X: a\r\n" * 30_000, b"GET /" + b"a" * 200_000,
                 POST + b"Content-Length: 1048576\r\n\r\n" + b" " * 1_000_000):
        crowd.join(300, data)
        for dripper in drippers:
            dripper.send(b"a")

    for status in (413, 414, 431, 503):
        wait_until(lambda: crowd.gateway.metrics()("idmux_requests_total", status=status) > 0)
    assert crowd.gateway.metrics()("idmux_connections") > CROWD
    crowd.finish("idle, dripping and oversized")


def test_unfinished_heads_of_the_greatest_size(crowd):
    crowd = crowd()
    crowd.join(CROWD, POST + (b"X: " + b"a" * 7990 + b"\r\n") * 4)
    wait_until(lambda: crowd.gateway.metrics()("idmux_requests_total", status=503) > 0)
    crowd.finish("unfinished heads")


def test_clients_that_ask_and_never_read(crowd):
    crowd = crowd()
    crowd.join(CROWD, b"GET /openapi.json HTTP/1.1\r\nHost: idmux\r\n\r\n" * 300, window=1024)
    crowd.finish("never reading")


def test_a_stray_byte_inherits_no_buffers_from_the_request_before_it(crowd):
    crowd = crowd()
    crowd.join(CROWD, b"GET /console HTTP/1.1\r\nHost: idmux\r\n\r\nG")
    wait_until(
        lambda: crowd.gateway.metrics()("idmux_requests_total", route="GET /console") == CROWD)
    assert crowd.gateway.rss() < 64 << 20
    crowd.finish("a stray byte")


def test_unfinished_tls_handshakes(crowd):
    files, hello = keys.certificate(), ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        tls_context().wrap_bio(ssl.MemoryBIO(), hello, server_hostname="localhost").do_handshake()

    crowd = crowd(tls={"certificate": files.certificate, "key": files.key})
    crowd.join(CROWD // 4)
    crowd.join(100, hello.read())
    crowd.join(CROWD * 3 // 4, bytes.fromhex("1603010004 01020000"))  # 128 KiB are to come.
    crowd.finish("unfinished TLS handshakes")

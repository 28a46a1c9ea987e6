"""Connections to vendors: framing, the pool, what may be sent again, trust and outbound proxies."""

import gzip
import json
import shutil
import socket
import zlib

import pytest

from harness import assert_ok, assert_problem, concurrently, in_background, wait_until
from harness.raw_servers import Proxy, RawServer, read_request, stay_silent
from harness.steps import fetch, log_in, redeem
from sandbox import OnlyID, faults, keys


def onlyid_at(url, **more):
    return {"type": "onlyid", "base_url": url, "client_id": "id", "client_secret": "a-secret",
            **more}


def framings(body):
    """Whole replies that hold this body. After each of them the server closes."""
    packed = gzip.compress(body)
    chunks = b"".join(b"%x;a=b\r\n%s\r\n" % (len(part), part)
                      for part in (packed[:1], packed[1:20], packed[20:]))
    yield b"HTTP/1.0 200 OK\r\n\r\n" + body
    yield b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + packed
    yield (b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n"
           + chunks + b"0\r\nTrailer: 1\r\n\r\n")
    yield b"HTTP/1.1 200 OK\r\nContent-Encoding: UTF-8\r\n\r\n" + body
    yield b"HTTP/1.1 200 OK\r\nContent-Encoding: deflate\r\n\r\n" + zlib.compress(body)
    yield (b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 \r\n"
           b"content-length: %d\r\n\r\n%s" % (len(body), body))


@pytest.mark.parametrize("tls", [False, True])
def test_any_size_and_framing_of_a_reply(start_gateway, tls):
    def talk(client):  # With TLS, it sends no close_notify.
        read_request(client.makefile("rb"))
        client.sendall(reply)

    with RawServer(talk, tls=tls and keys.certificate().server_context()) as server:
        api = start_gateway(providers={"raw": onlyid_at(
            f"http{'s' * tls}://127.0.0.1:{server.port}", ca_file=keys.authority().file)}).api
        for size in (1, 4000, 16300, 16400, 70_000, 2_000_000):
            nickname = "".join(map(str, range(size)))[:size]
            for reply in framings(json.dumps({"id": "a", "nickname": nickname}).encode()):
                assert assert_ok(fetch(api, "raw", "a"))["nickname"] == nickname, reply[:60]


def test_what_is_wrong_with_a_reply_is_named(api, sandbox):
    packed = {"Content-Encoding": "gzip"}
    for body, headers, words in [
            (gzip.compress(b'{"id":') + gzip.compress(b'"a"}'), packed, "several members"),
            (b'{"id": "a"}', packed, "Content-Encoding"),
            (b'{"id": "a"}', {"Set-Cookie": "a" * 70_000}, "headers"),
            (b'{"id": "a"}', {"Set-Cookie": "a" * 200_000}, "headers")]:
        sandbox.web.inject(faults.Respond(200, body, headers), times=1)
        assert_problem(fetch(api, "web", "a"), 502, "provider_error", naming=words)


def test_a_read_that_the_vendor_times_out_is_tried_again(api, sandbox):
    user, timed_out = sandbox.web.add_user(), faults.Respond(408, headers={"Connection": "close"})
    sandbox.web.inject(timed_out, times=1)
    assert_ok(fetch(api, "web", user))
    sandbox.web.inject(timed_out)
    assert_problem(fetch(api, "web", user), 503, "provider_unavailable", naming="408")


def open_connections(api, provider, vendor, count):
    with vendor.hold("read") as gate:
        reads = in_background(
            lambda: concurrently(count, lambda _: fetch(api, provider, vendor.add_user())))
        gate.wait(count)
    assert {reply.status for reply in reads.result()} == {200}


def test_one_silent_connection_condemns_those_that_idled_beside_it(start_gateway, sandbox):
    web = sandbox.web
    api = start_gateway(workers=1, providers={"web": {"timeout": "5s"}}).api
    open_connections(api, "web", web, 4)
    old = {call.connection for call in web.calls()}

    web.inject(faults.Hang(), times=1)
    assert_problem(fetch(api, "web", "a"), 504, "provider_timeout")
    assert_ok(fetch(api, "web", web.add_user()))
    assert web.calls()[-1].connection not in old


def test_no_connection_lives_for_ever(start_gateway, sandbox, clock):
    web, user = sandbox.web, sandbox.web.add_user()
    clock.hold(steady=True)
    api = start_gateway(workers=1).api
    for _ in range(3):
        assert_ok(fetch(api, "web", user))
        assert web.connections == 1
        clock.advance(25, steady=True)
    assert_ok(fetch(api, "web", user))
    assert web.connections == 2

    clock.advance(60, steady=True)
    wait_until(web.calls()[-1].connection.closed.done, what="an idle connection to be closed")


def test_a_login_takes_a_new_connection_and_closes_none(start_gateway, sandbox, clock):
    web, other = sandbox.web, sandbox.another(OnlyID)
    clock.hold(steady=True)
    api = start_gateway(workers=1, providers={"other": other}).api
    for name, vendor in ("web", web), ("other", other):
        open_connections(api, name, vendor, 3)

    clock.advance(5, steady=True)
    log_in(api, "web", web, web.add_user())
    for name, vendor in ("web", web), ("other", other):
        open_connections(api, name, vendor, 3)
    assert (web.connections, other.connections) == (4, 3)


def test_a_vendor_that_closes_without_notice_gets_codes_on_new_connections(start_gateway, sandbox,
                                                                           clock):
    web, user = sandbox.web, sandbox.web.add_user()
    clock.hold(steady=True)
    api = start_gateway(workers=1).api
    for _ in range(2):
        log_in(api, "web", web, user)
    assert web.connections == 1

    web.inject(faults.Drop(), "read", times=1)
    assert_ok(fetch(api, "web", user))
    web.reset_calls()
    for _ in range(3):
        log_in(api, "web", web, user)
    assert web.connections == 3


@pytest.mark.parametrize("status", [408, 421])
def test_a_code_that_was_turned_away_for_its_connection_is_sent_again(start_gateway, sandbox,
                                                                      clock, status):
    web, user = sandbox.web, sandbox.web.add_user()
    clock.hold(steady=True)
    api = start_gateway(workers=1).api

    # On a new connection the status says something else, so the code is not sent twice.
    web.inject(faults.Respond(status), "token", times=1)
    assert redeem(api, "web", web.issue_code(user)).status >= 500
    assert web.count("token") == 1

    web.inject(faults.Respond(status), "token", times=1)
    log_in(api, "web", web, user)
    assert len({call.connection for call in web.calls("token")[-2:]}) == 2


def test_a_code_is_sent_again_after_a_failed_handshake(start_gateway):
    context, heads = keys.certificate().server_context(), []

    def talk(client):
        if server.connections > 1:
            with context.wrap_socket(client, server_side=True) as secure:
                heads.append(read_request(secure.makefile("rb")))
                secure.sendall(b'HTTP/1.0 400 Bad\r\n\r\n{"error": "wrong code"}')

    with RawServer(talk) as server:
        api = start_gateway(providers={"raw": onlyid_at(
            f"https://127.0.0.1:{server.port}", ca_file=keys.authority().file)}).api
        assert_problem(redeem(api, "raw", "code"), 400, "invalid_grant")
    assert (server.connections, len(heads)) == (2, 1)


def test_tls_failures_are_named(start_gateway, sandbox):
    with RawServer(stay_silent) as silent, \
            RawServer(lambda client: (client.sendall(b"HTTP/1.0 400 Bad\r\n\r\n"),
                                      stay_silent(client))) as plain:
        api = start_gateway(providers={
            "plain": onlyid_at(f"https://127.0.0.1:{plain.port}"),
            "silent": onlyid_at(f"https://127.0.0.1:{silent.port}", timeout="200ms"),
            **{kind: sandbox.another(OnlyID, tls=kind) for kind in ("expired", "wrong_host")}}).api
        for name, status, code, words in [
                ("plain", 503, "provider_unavailable", "TLS handshake"),
                ("silent", 504, "provider_timeout", "TLS handshake"),
                ("expired", 502, "provider_error", "has expired"),
                ("wrong_host", 502, "provider_error", "another host")]:
            problem = assert_problem(redeem(api, name, "code"), status, code, naming=words)
            assert "outcome" not in problem


def test_vendors_and_redis_trust_one_system_store_that_is_read_once(start_gateway, start_redis,
                                                                    sandbox, tmp_path):
    secure, redis = sandbox.another(OnlyID, tls=True), start_redis(tls=True)
    bundle = shutil.copy(keys.authority().file, tmp_path / "bundle.pem")
    api = start_gateway(
        env={"SSL_CERT_FILE": str(bundle)}, redis={"url": redis.url},
        providers={"system": secure.settings(ca_file=None),
                   "own": secure.settings(ca_file=keys.authority("untrusted").file)}).api

    bundle.unlink()
    log_in(api, "system", secure, secure.add_user())
    assert_problem(fetch(api, "own", "a"), 502, "provider_error", naming="certificate")


@pytest.fixture
def behind_proxy(start_gateway):
    """behind_proxy(**environment) gives a read of a vendor whose name is not a loopback one."""
    files = keys.authority("vendor").issue("vendor.localhost")

    def front(client):
        read_request(client.makefile("rb"))
        client.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"id": "a"}')

    def read(scheme="https", **env):
        api = start_gateway(env=env, providers={"far": onlyid_at(
            f"{scheme}://vendor.localhost:{server.port}", ca_file=files.ca, allow_http=True)}).api
        return fetch(api, "far", "a")

    with RawServer(front, tls=files.server_context()) as server:
        yield read


def test_the_proxy_in_the_environment_is_used_unless_no_proxy_says_otherwise(behind_proxy):
    with Proxy() as proxy, Proxy(tls=keys.certificate().server_context()) as secure:
        assert_ok(behind_proxy(https_proxy=f"user:word@localhost:{proxy.port}"))
        assert "Proxy-Authorization: Basic dXNlcjp3b3Jk" in proxy.requests[0]
        assert_ok(behind_proxy(HTTPS_PROXY=f"http://127.0.0.1:{proxy.port}",
                               no_proxy="example.com, .localhost"))
        assert len(proxy.requests) == 1

        # The proxy's certificate is checked against the system's store, and not against ca_file.
        url = f"https://127.0.0.1:{secure.port}"
        assert_problem(behind_proxy(https_proxy=url), 502, "provider_error",
                       naming="certificate of the proxy")
        assert_ok(behind_proxy(https_proxy=url, SSL_CERT_FILE=str(keys.authority().file)))


def test_the_failures_of_a_proxy_are_its_own(behind_proxy):
    with Proxy(407) as proxy, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for options, words in [
                ({"https_proxy": f"http://user:hidden@127.0.0.1:{proxy.port}"}, "status 407"),
                ({"all_proxy": f"http://127.0.0.1:{proxy.port}", "scheme": "http"}, "status 407"),
                ({"https_proxy": f"127.0.0.1:{closed.getsockname()[1]}"}, "cannot be reached"),
                ({"https_proxy": "http://user:hidden@"}, "not the URL of a proxy")]:
            detail = assert_problem(behind_proxy(**options), 503, "provider_unavailable",
                                    naming=words)["detail"]
            assert next(iter(options)) in detail and "hidden" not in detail

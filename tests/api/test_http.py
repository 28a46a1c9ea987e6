"""HTTP/1.x on the wire: framing, pipelining and the limits on a request, with and without TLS."""

import contextlib
import json
import socket
import ssl

import pytest

from harness import KEY, assert_ok, assert_problem, user_path, wait_until
from sandbox import keys

AUTHORIZATION = f"Authorization: Bearer {KEY}"
JSON = "Content-Type: application/json"
CHUNKED = "Transfer-Encoding: chunked"
NO_IDS = '{"ids":[]}'


def head(line, *headers):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: idmux", *headers, "", ""])


def batch(*headers):
    return head("POST /users/batch", AUTHORIZATION, JSON, *headers)


def chunks(*parts):
    return "".join(f"{len(part):x}\r\n{part}\r\n" for part in parts) + "0\r\n\r\n"


def ask(gateway, request):
    with gateway.raw() as raw:
        raw.send(request)
        return raw.read_reply()


def assert_refused(gateway, request, status, code, naming=None):
    """The reply says why, and whatever follows on the connection is not taken for a request."""
    with gateway.raw() as raw:
        raw.send(request + head("GET /healthz"))
        reply = raw.read_reply()
        assert reply.status == status, (request[:200], reply)
        assert_problem(reply, status, code, naming)
        assert reply.headers["Connection"] == "close"
        assert raw.read_to_end() == b""


@pytest.fixture(params=["plain", "tls"])
def start(request, start_gateway):
    files = keys.certificate()
    tls = {"certificate": files.certificate, "key": files.key} if request.param == "tls" else None
    return lambda **changes: start_gateway(tls=tls, **changes)


def test_pipelined_requests_are_all_answered_in_order(start, sandbox):
    gateway = start()
    users = sandbox.web.add_users(3)
    order = [users[index % 3] for index in range(300)]  # Three misses, then hits.
    with gateway.raw() as raw:
        with sandbox.web.hold("read") as gate:
            raw.send(head("GET /healthz") + "".join(
                head(f"GET {user_path('web', user)}", AUTHORIZATION) for user in order))
            assert raw.read_reply().status == 200
            gate.wait()
            raw.send(batch(f"Content-Length: {len(NO_IDS)}") + NO_IDS + "\r\n" + head("GET /none"))
        assert [raw.read_reply().json["subject"] for _ in order] == [u.subject for u in order]
        assert raw.read_reply().json["users"] == []
        assert raw.read_reply().status == 404


def test_a_request_may_arrive_a_byte_at_a_time(start):
    with start().raw() as raw:
        for byte in batch(CHUNKED) + chunks('{"ids"', ":[]}") + head("GET /healthz"):
            raw.send(byte)
        assert [raw.read_reply().status, raw.read_reply().status] == [200, 200]


def test_head_has_the_headers_of_get_and_no_body(start, sandbox):
    with start().raw() as raw:
        for path in (user_path("web", sandbox.web.add_user()), "/none", "/openapi.json"):
            raw.send(head(f"HEAD {path}", AUTHORIZATION) + head(f"GET {path}", AUTHORIZATION))
            bare, whole = raw.read_reply("HEAD"), raw.read_reply()
            assert bare.status == whole.status
            assert int(bare.headers["Content-Length"]) == len(whole.body) > 0


def test_a_slow_reader_gets_every_byte(start):
    gateway = start(limits={"request_timeout": "1m"})
    document = gateway.api.get("/openapi.json").body
    count = (8 << 20) // len(document)  # Twice what Linux buffers for a socket.
    with gateway.raw() as raw:
        raw.send("".join(head("GET /openapi.json", f"X-Request-Id: n{n}") for n in range(count)))
        answered = []

        def stalled():
            answered.append(gateway.metrics()("idmux_requests_total", route="GET /openapi.json"))
            return answered[-4:] == [answered[-1]] * 4 and answered[-1] > 1

        wait_until(stalled)
        assert answered[-1] < count, "requests were taken while their replies piled up"
        for n in range(count):
            reply = raw.read_reply()
            assert (reply.headers["X-Request-Id"], reply.body) == (f"n{n}", document)


def test_chunked_bodies(start):
    gateway = start(limits={"body": "1KiB"})
    for body in (chunks(NO_IDS), chunks(*NO_IDS), chunks(NO_IDS, " " * 1014),
                 f"00A;name=value\r\n{NO_IDS}\r\n0\r\nTrailer: ignored\r\n\r\n"):
        assert assert_ok(ask(gateway, batch(CHUNKED) + body))["users"] == []

    for body in ("x\r\n", "\r\n", "-1\r\n", "0x2\r\n{}\r\n0\r\n\r\n", "2\n{}\r\n0\r\n\r\n",
                 "2\r\n{}0\r\n\r\n", "2;a\rb\r\n{}\r\n0\r\n\r\n", "2;" + "a" * 300 + "\r\n"):
        assert_refused(gateway, batch(CHUNKED) + body, 400, "invalid_request", "chunked")
    for body in (chunks(NO_IDS, " " * 1015), "1" + "0" * 16 + "\r\n", "f" * 40 + "\r\n"):
        assert_refused(gateway, batch(CHUNKED) + body, 413, "too_large", "limits.body")

    keyless = head("POST /users/batch", JSON, CHUNKED)
    trailer = f"0\r\n{AUTHORIZATION}\r\n\r\n"
    assert_problem(ask(gateway, keyless + trailer), 401, "unauthenticated")


def test_expect_100_continue(start):
    gateway = start()
    with gateway.raw() as raw:
        for framing, body in (("Content-Length: 10", NO_IDS), (CHUNKED, chunks(NO_IDS))):
            raw.send(batch("Expect: 100-Continue", framing))
            assert raw.read_reply().status == 100
            raw.send(body)
            assert raw.read_reply().status == 200
    too_large = batch("Expect: 100-continue", "Content-Length: 1048577")
    assert_refused(gateway, too_large, 413, "too_large")


def test_http_1_0_and_connection_close(start, sandbox):
    gateway = start()
    for ending in ("HTTP/1.0", "HTTP/1.1\r\nHost: idmux\r\nConnection: TE, Close"):
        path = user_path("web", sandbox.web.add_user())
        for _ in ("miss", "hit"):
            with gateway.raw() as raw:
                raw.send(f"GET {path} {ending}\r\n{AUTHORIZATION}\r\n\r\n" + head("GET /healthz"))
                assert raw.read_reply().status == 200
                assert raw.read_to_end() == b""

    with gateway.raw() as raw:
        for _ in range(2):
            raw.send("GET /healthz HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n")
            assert raw.read_reply().headers["Connection"] == "keep-alive"


def test_a_client_that_has_finished_sending_is_still_answered(gateway, sandbox):
    request = head(f"GET {user_path('web', sandbox.web.add_user())}", AUTHORIZATION)
    with gateway.raw() as raw:
        with sandbox.web.hold("read") as gate:
            raw.send(request * 2)
            raw.socket.shutdown(socket.SHUT_WR)
            gate.wait()
        assert [raw.read_reply().status, raw.read_reply().status] == [200, 200]
        assert raw.read_to_end() == b""


def test_doubtful_framing_is_refused(start):
    gateway = start()
    for request in (
            batch("Content-Length: 5", CHUNKED), batch(CHUNKED, "Content-Length: 5"),
            batch("Content-Length: 0", "Content-Length: 2"), batch(CHUNKED, CHUNKED),
            batch("Content-Length: 0, 2"), batch("Content-Length: -1"), batch("Content-Length: +2"),
            batch("Content-Length: 0x2"), batch("Content-Length:"), batch("Content-Length: "),
            batch("Content-Length: 0", "Content-Length: 2 "), batch("Content-Length: 1 0"),
            batch("Content-Length: 2 ", "Content-Length: 0"), batch("Content-Length: 2 ", CHUNKED),
            batch("Content-Length : 2"), batch("Transfer-Encoding:"),
            batch("Transfer-Encoding: gzip, chunked"), batch("Transfer-Encoding: identity"),
            batch("X: folded", f" {CHUNKED}"), batch(f"X: a\n{CHUNKED}"), batch(f"X: a\r{CHUNKED}"),
            batch("X: a\0b"), batch("No colon"), batch(": no name"), batch(AUTHORIZATION),
            batch("Host: another"), f"POST /users/batch HTTP/1.0\r\n{CHUNKED}\r\n\r\n",
            "GET /healthz HTTP/1.1\r\n\r\n", "GET /healthz\r\n\r\n", "nonsense\r\n\r\n",
            "GET /healthz HTTP/2.0\r\n\r\n", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
            head("GET  /healthz"), head("GET /a b"), head("GET /a\0"), head("GET /healthz#part"),
            head("GET healthz"), head("get /healthz"), "GET /healthz HTTP/1.1\nHost: idmux\n\n"):
        assert_refused(gateway, request, 400, "invalid_request")


def test_unusual_but_valid_heads_are_understood(gateway):
    length = f"Content-Length: {len(NO_IDS)}"
    for headers in (["Empty:", length], ["Empty: ", length], ["Empty:\t ", length],
                    [length, "Empty:"], ["content-LENGTH:10"], ["Content-Length: \t010 \t"],
                    ["Content-Length:\t10"], ["Content-Length: 10 "],
                    ["Cookie: é=ü", length], ["Connection: upgrade", "Upgrade: h2c", length]):
        reply = ask(gateway, batch(*headers) + NO_IDS)
        assert (reply.status, reply.json.get("users")) == (200, []), (headers, reply)
    for target in ("http://idmux/healthz", "https://idmux:8443/healthz", "/healthz?", "/healthz?&"):
        assert ask(gateway, head(f"GET {target}")).status == 200, target
    assert_problem(ask(gateway, head("PROPFIND /healthz")), 405, "method_not_allowed")


def test_size_limits_hold_to_the_byte(start):
    gateway = start()

    def line(size):
        return head("GET /" + "a" * (size - len("GET / HTTP/1.1")))

    def header(size):
        return "X: " + "a" * (size - 3)

    def whole_head(size):
        filler = [header(8000)] * 4
        return head("GET /healthz", *filler, header(size - len(head("GET /healthz", *filler))))

    def body(size):
        return batch(f"Content-Length: {size}") + NO_IDS.ljust(size)

    assert ask(gateway, line(8000)).status == 404
    assert_refused(gateway, line(8001), 414, "uri_too_long", "8000")
    for make, most, status, code in (
            (lambda size: head("GET /healthz", header(size)), 8000, 431, "headers_too_large"),
            (lambda count: head("GET /healthz", *["X: a"] * (count - 1)), 100, 431,
             "headers_too_large"),
            (whole_head, 32768, 431, "headers_too_large"),
            (body, 1 << 20, 413, "too_large")):
        assert ask(gateway, make(most)).status == 200
        assert_refused(gateway, make(most + 1), status, code, str(most))

    assert_refused(gateway, head("GET /healthz", *["X: a"] * 100_000), 431, "headers_too_large")
    assert_refused(gateway, batch("Content-Length: " + "9" * 19), 413, "too_large")
    assert_refused(gateway, batch("Content-Length: " + "9" * 30), 400, "invalid_request")

    # Refused at once, not when the line or the body ends.
    assert ask(gateway, "GET /" + "a" * 9000).status == 414
    assert ask(gateway, batch("Content-Length: 2000000")).status == 413


def test_a_client_that_drips_or_idles_is_dropped(start, clock):
    clock.hold(steady=True)
    gateway = start(workers=1, limits={"request_timeout": "5s", "idle_timeout": "3s"})
    drippers = []
    for beginning in ("GET /healthz HTTP/1.1\r\nX: ", batch("Content-Length: 100000"),
                      batch(CHUNKED) + "ffff\r\n"):
        drippers.append(gateway.raw())
        drippers[-1].send(beginning)
    with gateway.raw() as idle, gateway.raw() as blank:
        for _ in range(5):
            for raw in (blank, *drippers):
                with contextlib.suppress(ssl.SSLError):
                    raw.send("\r\n" if raw is blank else "a")
            assert ask(gateway, head("GET /healthz")).status == 200  # The worker has caught up.
            assert '"status":408' not in gateway.stdout
            clock.advance(1, steady=True)

        for raw in drippers:
            with raw:
                assert_problem(raw.read_reply(), 408, "request_timeout", "limits.request_timeout")
        assert idle.read_to_end() == b""
        wait_until(lambda: gateway.metrics()("idmux_connections") == 1)


def test_time_spent_waiting_for_a_vendor_is_not_the_clients(start_gateway, sandbox):
    gateway = start_gateway(limits={"request_timeout": "100ms"})
    with gateway.raw() as raw:
        with sandbox.web.hold("read") as gate:
            raw.send(head(f"GET {user_path('web', sandbox.web.add_user())}", AUTHORIZATION))
            gate.wait()
            assert ask(gateway, "GET /unfinished").status == 408
        assert raw.read_reply().status == 200


def test_a_client_that_never_reads_is_dropped(start_gateway):
    gateway = start_gateway(limits={"request_timeout": "200ms", "idle_timeout": "1h"})
    with gateway.raw() as raw:
        raw.send(head("GET /openapi.json") * 1000)
        gateway.access_log(at_least=1)
        wait_until(lambda: gateway.metrics()("idmux_connections") == 1)


def test_the_limit_on_connections(start):
    gateway = start(limits={"connections": 2})
    with gateway.raw() as first, gateway.raw() as second:
        for raw in (first, second):
            raw.send(head("GET /healthz"))
            assert raw.read_reply().status == 200
        for request in (head("GET /providers", AUTHORIZATION), head("GET /readyz"),
                        head("GET /nowhere"), head("POST /healthz"),
                        batch("Content-Length: 1000", "Expect: 100-continue")):
            assert_refused(gateway, request, 503, "overloaded", "limits.connections")
            assert ask(gateway, request).headers["Retry-After"] == "1"
        first.send(head("GET /healthz"))
        assert first.read_reply().status == 200
    wait_until(lambda: ask(gateway, head("GET /readyz")).status == 200)


@pytest.mark.parametrize("stalled", [False, True])
def test_healthz_answers_beside_a_crowd_past_the_limit(start, stalled):
    gateway = start(limits={"connections": 2, "request_timeout": "1h", "idle_timeout": "1h"})
    assert_ok(gateway.api.get("/healthz"))

    with contextlib.ExitStack() as stack:
        def crowd(count, first_bytes):
            for _ in range(count):
                stack.enter_context(gateway.raw(tls=None)).send(first_bytes)

        leaver = stack.enter_context(gateway.raw())
        leaver.send(head("GET /readyz"))
        assert leaver.read_reply().status == 200

        crowd(400, (b"\x16\x03\x01\x02\x00\x01" if gateway.tls else b"GET /") * stalled)
        with gateway.raw() as probe:
            # The connection is good for that one answer.
            probe.send(head("GET /healthz") + head("GET /providers", AUTHORIZATION))
            assert probe.read_reply().status == 200
            assert probe.read_to_end() == b""
        wait_until(lambda: gateway.metrics()("idmux_connections") <= 2 + 256)

        if not stalled:
            with gateway.raw() as probe:
                probe.send("GET /healthz HTTP/1.0\r\n")
                for _ in range(2):  # One for each worker, which has then seen that line too.
                    assert ask(gateway, head("GET /healthz")).status == 200
                crowd(400, b"")
                assert ask(gateway, head("GET /healthz")).status == 200
                probe.send("\r\n")
                assert probe.read_reply().status == 200

        # The crowd does not keep others from a place that becomes free. One of them whom a worker
        # has yet to take up would get it, so each worker first answers a later connection.
        for _ in range(2):
            assert ask(gateway, head("GET /healthz")).status == 200
        leaver.close()
        wait_until(lambda: ask(gateway, head("GET /readyz")).status == 200)


def test_the_limit_on_waiting_requests_spares_hits(start_gateway, sandbox):
    gateway = start_gateway(workers=1, limits={"requests": 2})
    cached, first, second, third = (user_path("web", user) for user in sandbox.web.add_users(4))
    assert_ok(gateway.api.get(cached))
    with gateway.raw() as one, gateway.raw() as two:
        with sandbox.web.hold("read") as gate:
            one.send(head(f"GET {first}", AUTHORIZATION))
            two.send(head(f"GET {second}", AUTHORIZATION))
            gate.wait(2)
            for reply in (gateway.api.get(third), gateway.api.get("/users"),
                          gateway.api.post("/users/batch", json={"ids": [third[7:]]})):
                assert_problem(reply, 503, "overloaded", "limits.requests")
                assert reply.headers["Retry-After"] == "1"
            assert_ok(gateway.api.get(cached))
            assert_ok(gateway.api.get("/healthz"))
        assert [one.read_reply().status, two.read_reply().status] == [200, 200]
    assert_ok(gateway.api.get(third))


def test_the_limit_on_buffers_spares_small_requests(start_gateway):
    gateway = start_gateway(limits={"buffers": "1MiB", "body": "8MiB"})
    large = batch(f"Content-Length: {4 << 20}") + " " * (2 << 20)
    assert_refused(gateway, large, 503, "overloaded", "limits.buffers")

    # What the refused request held is free again.
    body = json.dumps({"ids": []}).ljust(200_000)
    assert ask(gateway, batch(f"Content-Length: {len(body)}") + body).status == 200

    unfinished = [gateway.raw() for _ in range(300)]
    for raw in unfinished:
        raw.send("GET /healthz HTTP/1.1\r\nX: " + "a" * 4000)
    wait_until(lambda: ask(gateway, batch(f"Content-Length: {len(body)}") + body).status == 503)
    for raw in unfinished:
        with raw:
            raw.send("\r\nHost: idmux\r\n\r\n")
            assert raw.read_reply().status == 200

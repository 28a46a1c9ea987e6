"""Each fault does on the wire what it says, and the record of calls is true."""

import gzip
import ssl
from http.client import IncompleteRead

import pytest

from harness import Client, RawConnection, start_concurrently, wait_until
from sandbox import faults


@pytest.fixture
def web(sandbox):
    sandbox.web.add_users(2)
    return sandbox.web


@pytest.fixture
def read(web):
    client = Client(web.port, validate=False)
    path = f"/api/open/user-info?accessToken={web.issue_token(next(iter(web.users)))}"
    return lambda http=client, **options: http.get(path, **options)


def test_fault_is_counted_out_on_one_connection(web, read):
    web.inject(faults.ServerError(), "me", skip=1, times=2)
    web.inject(faults.Html(), "list")
    assert [read().status for _ in range(4)] == [200, 500, 500, 200]
    assert [call.status for call in web.calls("me")] == [200, 500, 500, 200]
    assert (web.count(), web.count("list"), web.connections, web.peak_concurrency) == (4, 0, 1, 1)
    with pytest.raises(ValueError):
        web.count("misspelt")


@pytest.mark.parametrize("after, status", [(False, 400), (True, 200)])
def test_gate_holds_calls_before_or_after_the_work(web, read, after, status):
    with web.hold("me", after=after) as gate:
        replies = start_concurrently(5, lambda _: read())
        gate.wait(5)
        assert web.in_flight == web.peak_concurrency == 5
        web.expire_tokens()
    assert [reply.result().status for reply in replies] == [status] * 5


@pytest.mark.parametrize("fault, error", [
    (faults.Hang(), TimeoutError), (faults.Delay(60), TimeoutError),
    (faults.Drop(), ConnectionError), (faults.Truncate(), IncompleteRead)])
def test_broken_exchange(web, read, fault, error):
    web.inject(fault, times=1)
    with pytest.raises(error):
        read(timeout=0.1 if error is TimeoutError else 10)
    wait_until(lambda: web.count() == 1 and web.in_flight == 0)
    assert read().status == 200


def test_altered_replies(web, read):
    user, other = web.users.values()

    def under(fault):
        web.inject(fault, times=1)
        return read()

    assert under(faults.OtherUser(other)).json == other
    assert under(faults.WrongTypes("id")).json == {**user, "id": {"value": user.subject}}
    assert web.live_tokens()[0] in under(faults.EchoSecrets()).json["error"]
    assert under(faults.RateLimited(7)).headers["Retry-After"] == "7"
    assert len(under(faults.Huge(1 << 20, chunked=True)).body) == 1 << 20
    assert len(gzip.decompress(under(faults.Huge(1 << 20, gzip=True)).body)) == 1 << 20
    assert read().json == user
    web.inject(faults.RepeatPage())
    first = read().body
    web.update_user(user, nickname="Changed")
    assert read().body == first


def test_restart_on_another_address_with_tls(web, read):
    web.restart(host="127.0.0.2", tls=True)
    with pytest.raises(ConnectionRefusedError):
        read()
    assert read(Client(web.port, "127.0.0.2", tls=True, validate=False)).status == 200
    for kind in ("wrong_host", "untrusted", "expired"):
        web.restart(tls=kind)
        with pytest.raises(ssl.SSLCertVerificationError):
            read(Client(web.port, "127.0.0.2", tls=True, validate=False))


def test_malformed_request_is_refused_after_the_one_before_it(web):
    with RawConnection(web.port) as raw:
        raw.send("GET /a HTTP/1.1\r\nHost: h\r\n\r\nGET /a b HTTP/1.1\r\nHost: h\r\n\r\n")
        assert [raw.read_reply().status, raw.read_reply().status] == [404, 400]
        assert raw.read_to_end() == b""
    assert len(web.malformed) == 1

"""TLS on the listener, client certificates, and the warning for doing without."""

import contextlib
import socket
import ssl

import pytest

from harness import PATIENCE, RawConnection, assert_ok, assert_problem, tls_context, wait_until
from sandbox import keys

HEALTH = "GET /healthz HTTP/1.0\r\n\r\n"
WARNING = "beyond loopback without TLS"


def tls_settings(**more):
    files = keys.certificate()
    return {"certificate": files.certificate, "key": files.key, **more}


def is_served(gateway, context):
    try:
        with gateway.raw(tls=context) as raw:
            raw.send(HEALTH)
            return raw.read_to_end().startswith(b"HTTP/1.1 200")
    except (ssl.SSLError, ConnectionError):
        return False


def speaking(version, ciphers="DEFAULT"):
    context = tls_context()
    context.set_ciphers(f"{ciphers}:@SECLEVEL=0")
    context.minimum_version = context.maximum_version = version
    return context


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_only_tls_1_2_and_later_with_modern_ciphers(start_gateway):
    gateway = start_gateway(tls=tls_settings())
    assert is_served(gateway, speaking(ssl.TLSVersion.TLSv1_3))
    assert is_served(gateway, speaking(ssl.TLSVersion.TLSv1_2))
    assert not is_served(gateway, speaking(ssl.TLSVersion.TLSv1_2, "ECDHE+AES:!AESGCM"))
    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
        gateway.raw(tls=speaking(ssl.TLSVersion.TLSv1_1))
    assert not is_served(gateway, None)


def test_client_certificates_come_on_top_of_keys(start_gateway):
    gateway = start_gateway(tls=tls_settings(client_ca=keys.authority().file))
    for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        for kind in ("trusted", None, "untrusted", "expired"):
            context = tls_context(kind and keys.certificate(kind))
            context.maximum_version = version
            assert is_served(gateway, context) == (kind == "trusted"), (version, kind)

    api = gateway.client(tls=tls_context(keys.certificate()))
    assert_ok(api.get("/providers"))
    assert_problem(api.get("/providers", key=None), 401, "unauthenticated")

    gateway.reload(tls={"client_ca": keys.authority("untrusted").file})
    assert not is_served(gateway, tls_context(keys.certificate()))
    assert is_served(gateway, tls_context(keys.certificate("untrusted")))


def resume(gateway, context, session=None):
    """Whether the client got in by a full handshake, resumed or was refused; and its session."""
    try:
        with context.wrap_socket(socket.create_connection((gateway.host, gateway.port), PATIENCE),
                                 server_hostname=gateway.host, session=session) as connection:
            connection.sendall(HEALTH.encode())
            if connection.recv(12) == b"HTTP/1.1 200":
                return "resumed" if connection.session_reused else "full", connection.session
    except (ssl.SSLError, ConnectionError):
        pass
    return "refused", None


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize("expiring", ["client", "intermediate", "root"])
def test_a_session_resumes_only_until_its_chain_expires(start_gateway, clock, version, expiring):
    days = {"client": 30, "intermediate": 30, "root": 30, expiring: 1}
    root = keys.Authority("root", days=days["root"])
    intermediate = keys.Authority("intermediate", root, days["intermediate"])
    context = tls_context(intermediate.issue("client", days=days["client"]))
    context.maximum_version = version
    gateway = start_gateway(tls=tls_settings(client_ca=root.file))

    sessions = [None]
    for expected in ("full", "resumed", "resumed", "resumed"):
        outcome, session = resume(gateway, context, sessions[-1])
        assert outcome == expected
        sessions.append(session)
        clock.advance(5 * 3600)

    clock.advance(4 * 3600)
    assert [resume(gateway, context, session)[0] for session in sessions] == ["refused"] * 5


def test_a_session_does_not_outlast_the_trust_in_its_authority(start_gateway):
    gateway = start_gateway(tls=tls_settings(client_ca=keys.authority().file))
    context = tls_context(keys.certificate())
    _, session = resume(gateway, context)
    assert resume(gateway, context, session)[0] == "resumed"
    gateway.reload(tls={"client_ca": keys.authority("untrusted").file})
    assert resume(gateway, context, session)[0] == "refused"


def test_a_handshake_that_stalls_is_dropped(start_gateway, clock):
    gateway = start_gateway(tls=tls_settings(),
                            limits={"request_timeout": "10m", "idle_timeout": "1h"})
    with RawConnection(gateway.port) as silent, RawConnection(gateway.port) as halting:
        halting.send(b"\x16\x03\x01\x02\x00\x01")
        wait_until(lambda: gateway.metrics()("idmux_connections") == 3)
        clock.advance(600, steady=True)
        assert silent.read_to_end() == halting.read_to_end() == b""


def test_tls_sent_to_a_plain_port_is_named(gateway):
    with gateway.raw() as raw:
        raw.send(b"\x16\x03\x01\x02\x00\x01")
        assert_problem(raw.read_reply(), 400, "invalid_request", "TLS")


def test_listening_beyond_loopback_without_tls_is_warned_of(start_gateway):
    def warnings(gateway):
        return [entry["level"] for entry in gateway.log() if WARNING in entry["message"]]

    assert warnings(start_gateway()) == []
    exposed = start_gateway(listen="0.0.0.0:0")
    exposed.stop()
    assert warnings(exposed) == ["warn"]

    protected = start_gateway(listen="0.0.0.0:0", tls=tls_settings())
    assert warnings(protected) == []
    protected.reload(tls=None)
    wait_until(lambda: warnings(protected))


def test_stalled_handshakes_give_way_to_others(start_gateway):
    gateway = start_gateway(tls=tls_settings(), limits={"request_timeout": "1m"})
    with contextlib.ExitStack() as stack:
        stalled = [stack.enter_context(RawConnection(gateway.port)) for _ in range(700)]
        for raw in stalled:
            raw.send(b"\x16\x03\x01\x02\x00\x01")
        wait_until(lambda: is_served(gateway, tls_context()))
        wait_until(lambda: gateway.metrics()("idmux_connections") <= 512 + 1)

"""HTTP clients: one that keeps connections alive, and a bare socket."""

import collections
import functools
import http.client
import json as jsonlib
import select
import socket
import ssl
import struct
from urllib.parse import quote, urlencode

from sandbox import keys
from sandbox.clock import PATIENCE
from sandbox.wire import JSON

from . import contract

_DEFAULT = object()


def _unique(pairs):
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError(f"a member is repeated in {[name for name, _ in pairs]}")
    return members


class Response:
    """`headers` ignores case, and gives None for one that is not there."""

    def __init__(self, status, headers, body):
        self.status, self.headers, self.body = status, headers, body

    @property
    def media_type(self):
        return self.headers.get("Content-Type", "").partition(";")[0].strip().lower()

    @property
    def text(self):
        return self.body.decode()

    @functools.cached_property
    def json(self):
        return jsonlib.loads(self.text, object_pairs_hook=_unique)

    def __repr__(self):
        return f"<{self.status} {self.body[:1000].decode(errors='replace')}>"


def assert_ok(reply, status=200):
    """Return the reply's JSON, or None where it has no body."""
    __tracebackhide__ = True
    assert reply.status == status, reply
    return reply.json if reply.body else None


def assert_problem(reply, status, code, naming=None):
    """Return the problem document; `naming` is a text that its `detail` must hold."""
    __tracebackhide__ = True
    assert reply.media_type == contract.PROBLEM, reply
    assert (reply.status, reply.json["code"]) == (status, code), reply
    assert naming is None or naming in reply.json["detail"], reply
    return reply.json


def user_path(provider, user):
    """/users/<id>, for a sandbox user or a subject."""
    return f"/users/{provider}:{quote(str(getattr(user, 'subject', user)), safe='')}"


def tls_context(certificate=None):
    """Trusts the test authority, and shows this keys.Certificate if the server asks for one."""
    context = ssl.create_default_context(cafile=keys.authority().file)
    if certificate:
        context.load_cert_chain(certificate.certificate, certificate.key)
    return context


class Client:
    """Safe to share between threads. It never sends a request twice, nor follows a redirect.

    `tls` is True or an ssl.SSLContext. Replies are held to openapi.yaml unless `validate` is off.
    """

    def __init__(self, port, host="127.0.0.1", key=None, tls=None, validate=True):
        self.host, self.port, self.key, self.validate = host, port, key, validate
        self.tls = tls_context() if tls is True else tls
        self._idle = collections.deque()

    def request(self, method, path, *, key=_DEFAULT, token=None, params=None, json=_DEFAULT,
                body=None, headers=None, validate=None, timeout=PATIENCE):
        """`path` is sent as it is; `params` are encoded onto it. key=None sends no key."""
        __tracebackhide__ = True
        key = self.key if key is _DEFAULT else key
        if params:
            path += ("&" if "?" in path else "?") + urlencode(params, doseq=True, quote_via=quote)
        if json is not _DEFAULT:
            body = jsonlib.dumps(json, ensure_ascii=False)
        given = {"Authorization": None if key is None else f"Bearer {key}", "X-User-Token": token,
                 "Content-Type": None if body is None else JSON, **(headers or {})}
        connection = self._connection(timeout)
        try:
            connection.request(method, path, body.encode() if isinstance(body, str) else body,
                               {name: value for name, value in given.items() if value is not None})
            raw = connection.getresponse()
            reply = Response(raw.status, raw.headers, raw.read())
        except BaseException:
            connection.close()
            raise
        if connection.sock:
            self._idle.append(connection)
        if self.validate if validate is None else validate:
            contract.published().check(method, path, reply)
        return reply

    get = functools.partialmethod(request, "GET")
    head = functools.partialmethod(request, "HEAD")
    post = functools.partialmethod(request, "POST")
    put = functools.partialmethod(request, "PUT")
    patch = functools.partialmethod(request, "PATCH")
    delete = functools.partialmethod(request, "DELETE")

    def _connection(self, timeout):
        while True:
            try:
                connection = self._idle.pop()
            except IndexError:
                break
            poll = select.poll()
            poll.register(connection.sock, select.POLLIN)
            if not poll.poll(0):  # An idle connection is readable only once it has been closed.
                connection.sock.settimeout(timeout)
                return connection
            connection.close()
        if self.tls:
            return http.client.HTTPSConnection(
                self.host, self.port, timeout=timeout, context=self.tls)
        return http.client.HTTPConnection(self.host, self.port, timeout=timeout)

    def close(self):
        """Close the idle connections; the next request opens a new one."""
        while self._idle:
            self._idle.pop().close()


class RawConnection:
    """One socket, for requests that no client library would send. Replies are not validated."""

    def __init__(self, port, host="127.0.0.1", tls=None, timeout=PATIENCE):
        self.socket = socket.create_connection((host, port), timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            context = tls_context() if tls is True else tls
            self.socket = context.wrap_socket(self.socket, server_hostname=host)
        self._reader = self.socket.makefile("rb")

    def send(self, data):
        """Return False where the server closed first; its reply may still be read."""
        try:
            self.socket.sendall(data.encode() if isinstance(data, str) else data)
        except (BrokenPipeError, ConnectionResetError):
            return False
        return True

    def read_reply(self, method="GET"):
        line = self._reader.readline()
        assert line.startswith(b"HTTP/1."), f"expected a reply, got {line!r}"
        status, headers = int(line.split()[1]), http.client.parse_headers(self._reader)
        if method == "HEAD" or status < 200 or status in (204, 304):
            body = b""
        elif "Content-Length" in headers:
            body = self._reader.read(length := int(headers["Content-Length"]))
            assert len(body) == length, f"the body ended after {len(body)} of {length} bytes"
        elif headers["Transfer-Encoding"] == "chunked":
            body = b"".join(iter(self._read_chunk, b""))
        else:
            body = self.read_to_end()
        return Response(status, headers, body)

    def _read_chunk(self):
        return self._reader.read(int(self._reader.readline(), 16) + 2)[:-2]

    def read_to_end(self):
        """All that comes until the server closes; raises TimeoutError if it does not."""
        data = b""
        try:
            while part := self._reader.read1():
                data += part
        except ConnectionResetError:
            pass
        return data

    def close(self, reset=False):
        if reset:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._reader.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

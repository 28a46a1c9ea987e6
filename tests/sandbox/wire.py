"""A small HTTP/1.1 server on an asyncio loop that runs in a background thread."""

import asyncio
import functools
import gzip
import json
import re
import threading
from http.client import responses
from urllib.parse import parse_qsl

from . import clock

REQUEST_LINE = re.compile(r"([A-Z]+) (/[!-~]*) HTTP/1\.([01])")
HEADER_LINE = re.compile(r"([!#-'*+.^-`|~\w-]+):[ \t]*([^\0\r\n]*?)[ \t]*", re.ASCII)
JSON = "application/json"


@functools.cache
def _loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="sandbox", daemon=True).start()
    return loop


def run(coroutine):
    """Run a coroutine on the sandbox's loop, from another thread."""
    return asyncio.run_coroutine_threadsafe(coroutine, _loop()).result(clock.PATIENCE)


def parse_json(text):
    """json.loads without the NaN and Infinity that only Python reads."""
    def refuse(word):
        raise ValueError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


class Call:
    """One request. `path` is as sent, `query` decoded, and header names in lower case."""

    def __init__(self, method, target, headers, connection):
        self.method, self.target, self.headers = method, target, headers
        self.path, _, query = target.partition("?")
        self.query_pairs = parse_qsl(query, keep_blank_values=True)
        self.query = dict(self.query_pairs)
        self.body = b""
        self.connection = connection
        self.time = clock.now()
        self.endpoint = None
        self.status = None  # Stays None while no reply has been made.

    @property
    def media_type(self):
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @functools.cached_property
    def json(self):
        """The body's value, or None where it is not JSON."""
        try:
            return parse_json(self.body.decode())
        except ValueError:
            return None

    def __repr__(self):
        return f"<{self.method} {self.target} {self.body[:200]!r} -> {self.status}>"


class Reply:
    """`body` is bytes or text to send as it is, or else a value to send as JSON."""

    def __init__(self, status=200, body=b"", headers=None):
        self.status, self.body = status, body
        self.headers = {"Content-Type": JSON, **(headers or {})}
        self.gzip = False
        self.chunked = False
        self.cut = False  # Promise the whole body, send half of it and close.
        self.signature = "good"  # For vendors that sign; see alipay.Signature.

    def content(self):
        if isinstance(self.body, bytes):
            return self.body
        text = self.body
        if not isinstance(text, str):
            text = json.dumps(text, ensure_ascii=False, separators=(",", ":"))
        return text.encode(errors="backslashreplace")

    def serialize(self, with_body):
        content, headers = self.content(), dict(self.headers)
        if self.gzip:
            content, headers["Content-Encoding"] = gzip.compress(content, 1), "gzip"
        if self.status in (204, 304):
            content = b""
        elif self.chunked:
            headers["Transfer-Encoding"] = "chunked"
            chunk = b"%x\r\n%b\r\n" % (len(content), content) if content else b""
            content = chunk + b"0\r\n\r\n"
        else:
            headers.setdefault("Content-Length", len(content))
        if self.cut:
            content = content[:len(content) // 2]
        lines = [f"HTTP/1.1 {self.status} {responses.get(self.status, 'Unknown')}"]
        for name, value in headers.items():
            lines += [f"{name}: {one}" for one in (value if isinstance(value, list) else [value])]
        return "\r\n".join(lines).encode() + b"\r\n\r\n" + (content if with_body else b"")


class Connection(asyncio.Protocol):
    """Answers one request at a time. asyncio sets TCP_NODELAY by itself."""

    def __init__(self, server):
        self._server = server
        self._buffer = bytearray()
        self._call = None  # The request being read or answered.
        self._answering = False
        self.closed = asyncio.get_running_loop().create_future()

    def connection_made(self, transport):
        self.transport = transport
        self._server.accepted += 1
        self._server.open.add(self)

    def connection_lost(self, _):
        # The request goes on, as at a real vendor: a write may land after its sender gave up.
        self._server.open.discard(self)
        self._server.in_flight.discard(self)
        self.closed.set_result(None)

    def data_received(self, data):
        self._buffer += data
        if self._answering:
            return
        try:
            complete = (self._call or self._read_head()) and self._read_body()
        except ValueError as error:
            self._server.malformed.append(str(error))
            self.transport.write(Reply(400, headers={"Connection": "close"}).serialize(True))
            self.transport.close()
            return
        if complete:
            self._answering = True
            self._server.begin(self, self._answer())

    def _read_head(self):
        end = self._buffer.find(b"\r\n\r\n")
        if end < 0:
            return False
        first, *lines = self._buffer[:end].decode("latin-1").split("\r\n")
        del self._buffer[:end + 4]
        if not (start := REQUEST_LINE.fullmatch(first)):
            raise ValueError(f"request line {first!r}")
        headers = {}
        for line in lines:
            if not (header := HEADER_LINE.fullmatch(line)):
                raise ValueError(f"header line {line!r}")
            name = header[1].lower()
            headers[name] = f"{headers[name]}, {header[2]}" if name in headers else header[2]
        self._last = start[3] == "0" or headers.get("connection", "").lower() == "close"
        if start[3] == "1" and "host" not in headers:
            raise ValueError("no Host")
        if "transfer-encoding" in headers or not headers.get("content-length", "0").isdecimal():
            raise ValueError("a body without a plain Content-Length")
        if headers.get("expect", "").lower() == "100-continue":
            self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._call = Call(start[1], start[2], headers, self)
        return True

    def _read_body(self):
        length = int(self._call.headers.get("content-length", 0))
        if len(self._buffer) < length:
            return False
        self._call.body = bytes(self._buffer[:length])
        del self._buffer[:length]
        return True

    async def _answer(self):
        reply = await self._server.answer(self._call)
        self._server.in_flight.discard(self)
        if reply is None or self.transport.is_closing():
            self.transport.abort()
            return
        self.transport.write(reply.serialize(with_body=self._call.method != "HEAD"))
        if reply.cut or self._last or reply.headers.get("Connection") == "close":
            self.transport.close()
            return
        self._call, self._answering = None, False
        self.data_received(b"")


class Server:
    """`answer` is a coroutine function from a Call to a Reply, or to None to hang up."""

    def __init__(self, answer):
        self.answer = answer
        self.accepted = 0
        self.peak = 0
        self.open = set()
        self.in_flight = set()
        self.malformed = []
        self._tasks = set()
        self._listener = None

    def begin(self, connection, coroutine):
        self.in_flight.add(connection)
        self.peak = max(self.peak, len(self.in_flight))
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def start(self, host, port, tls_context):
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: Connection(self), host, port, ssl=tls_context, backlog=1024)

    async def drop_connections(self):
        connections = list(self.open)
        for connection in connections:
            connection.transport.abort()
        for connection in connections:
            await connection.closed

    async def stop(self):
        if self._listener:
            self._listener.close()
            self._listener = None
        await self.drop_connections()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

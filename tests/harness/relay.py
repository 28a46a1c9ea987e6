"""What stands between one gateway and its Redis: the network, or a managed service's proxy."""

import contextlib
import queue
import re
import socket
import threading
import time

from sandbox.ports import free_port, release_port

from .redis_servers import HOST


def _shut(connection, how=socket.SHUT_RDWR):
    with contextlib.suppress(OSError):
        connection.shutdown(how)


class Relay:
    """Set `target` to send new connections to another RedisServer; the old ones stay."""

    def __init__(self, target, host=HOST, port=None):
        self.target = target
        self.port = port or free_port()
        self._listener = socket.create_server((host, self.port))
        self._lock = threading.Lock()
        self._clients = set()
        self._flowing = threading.Event()
        self.restore()
        threading.Thread(target=self._accept, daemon=True).start()

    def settings(self):
        return {"url": f"redis://{HOST}:{self.port}/0"}

    def stall(self):
        """Pass nothing on, and close nothing."""
        self._flowing.clear()

    def cut(self):
        """Close every connection, and each new one."""
        with self._lock:
            self._is_cut = True
            for client in self._clients:
                _shut(client)

    def cut_at(self, pattern):
        """Cut when a command matches. Redis gets that command, and the gateway no reply."""
        self._cut_pattern = re.compile(pattern)

    def restore(self):
        self._is_cut, self._cut_pattern = False, None
        self._flowing.set()

    def _accept(self):
        with contextlib.suppress(OSError), self._listener:
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, \
                socket.create_connection((HOST, self.target.port)) as server:
            with self._lock:
                if self._is_cut:
                    return
                self._clients.add(client)
            replies = threading.Thread(target=self._pass_replies, args=(server, client),
                                       daemon=True)
            replies.start()
            self._pass_commands(client, server)
            replies.join()
            with self._lock:
                self._clients.remove(client)

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self._flowing.wait()
                if (pattern := self._cut_pattern) and pattern.search(data):
                    self.cut()
                sink.sendall(data)
        _shut(sink, socket.SHUT_WR)

    _pass_commands = _pass_replies = _pump

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        self._flowing.set()
        _shut(self._listener)
        release_port(self.port)


class DistantRelay(Relay):
    """Each reply arrives `round_trip` seconds late, however many are on their way."""

    def __init__(self, target, round_trip):
        self.round_trip = round_trip
        super().__init__(target)

    def _pass_replies(self, server, client):
        on_the_way = queue.SimpleQueue()

        def deliver():
            with contextlib.suppress(OSError):
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for due, data in iter(on_the_way.get, None):
                    time.sleep(max(0, due - time.monotonic()))
                    client.sendall(data)

        delivery = threading.Thread(target=deliver, daemon=True)
        delivery.start()
        with contextlib.suppress(OSError):
            while data := server.recv(65536):
                on_the_way.put((time.monotonic() + self.round_trip, data))
        on_the_way.put(None)
        delivery.join()
        _shut(client, socket.SHUT_WR)


class Proxy(Relay):
    """`rule` gets each command as a list of bytes, and returns the one that Redis is to run.

    It may return answer(...) or refusal(...), or None to close the connection.
    """

    def __init__(self, target, rule):
        self.rule = rule
        super().__init__(target)

    def _pass_commands(self, client, server):
        with contextlib.suppress(OSError), client.makefile("rb") as commands:
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while count := commands.readline()[1:]:
                words = self.rule([commands.read(int(commands.readline()[1:]) + 2)[:-2]
                                   for _ in range(int(count))])
                if words is None:
                    break
                server.sendall(b"*%d\r\n" % len(words) + b"".join(
                    b"$%d\r\n%s\r\n" % (len(word), word) for word in words))
        _shut(server, socket.SHUT_WR)


def answer(text):
    return [b"ECHO", text]


def refusal(text):
    return [b"EVAL", b"return {err = ARGV[1]}", b"0", text]

"""Servers on loopback that a test scripts byte by byte: odd vendors, and outbound proxies."""

import contextlib
import select
import socket
import threading


def read_request(stream):
    """The head of the next request as text, once its body has been read too; empty at the end."""
    head, length = "", 0
    while (line := stream.readline().decode("latin-1")) not in ("", "\r\n"):
        head += line
        if line.lower().startswith("content-length:"):
            length = int(line.partition(":")[2])
    stream.read(length)
    return head


class RawServer:
    """Calls talk(socket) in a thread for each connection, and closes the socket afterwards."""

    def __init__(self, talk, host="127.0.0.1", port=0, tls=None):
        self._talk, self._tls = talk, tls
        self._listener = socket.create_server((host, port))
        self.port = self._listener.getsockname()[1]
        self.connections = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client:
            with self._tls.wrap_socket(client, server_side=True) if self._tls else client as peer:
                self._talk(peer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def stay_silent(client):
    while client.recv(4096):
        pass


def pipe(client, port):
    """Pass bytes between the client and a port on loopback, until either of them closes."""
    with socket.create_connection(("127.0.0.1", port)) as server:
        while True:
            for source in select.select([client, server], [], [])[0]:
                if not (data := source.recv(65536)):
                    return
                (server if source is client else client).sendall(data)


class Proxy(RawServer):
    """Answers each request with `status`. With 200 it tunnels to that port on loopback."""

    def __init__(self, status=200, tls=None):
        self.status, self.requests = status, []
        super().__init__(self._tunnel, tls=tls)

    def _tunnel(self, client):
        self.requests.append(read_request(client.makefile("rb", buffering=0)))
        if self.status != 200:
            client.sendall(f"HTTP/1.1 {self.status} No\r\nContent-Length: 0\r\n\r\n".encode())
            return
        client.sendall(b"HTTP/1.1 200 Connected\r\n\r\n")
        pipe(client, int(self.requests[-1].split()[1].rpartition(":")[2]))

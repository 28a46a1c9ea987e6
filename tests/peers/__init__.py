"""Programs that this project did not write, run as child processes on loopback ports."""

import contextlib
import os
import socket
import subprocess
from pathlib import Path

from harness import Client, wait_until
from sandbox.ports import free_port, release_port

HERE = Path(__file__).parent
CLIENT_SECRET = "a secret: with+what/needs%escaping&more"
ACCESS_TOKEN = "scim-token-0123456789abcdef"


@contextlib.contextmanager
def claimed_port():
    port = free_port()
    try:
        yield port
    finally:
        release_port(port)


@contextlib.contextmanager
def running(command, port, directory, **environment):
    """A Client for the program, once it listens on `port`. Its state goes into `directory`."""
    log = directory / f"{port}.log"
    with open(log, "wb") as output:
        process = subprocess.Popen(
            command, cwd=directory, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
            env={"PATH": os.environ["PATH"] + ":/usr/sbin", "HOME": str(directory), **environment})

    def listening():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(listening, 60, f"{command[0]} to listen")
        with contextlib.closing(Client(port, validate=False)) as client:
            client.origin = f"http://127.0.0.1:{port}"
            yield client
    finally:
        process.terminate()
        process.wait(30)


@contextlib.contextmanager
def node_server(script, directory, **environment):
    assert (HERE / "node_modules").is_dir(), "run `npm ci --ignore-scripts` in tests/peers"
    with claimed_port() as port, running(
            ["node", HERE / script, str(port)], port, directory, CLIENT_SECRET=CLIENT_SECRET,
            ACCESS_TOKEN=ACCESS_TOKEN, **environment) as client:
        yield client

"""Loopback ports that stay ours while a server is stopped, and across parallel test processes."""

import random
import socket

# Below Linux's ephemeral range, so that no outgoing connection takes one in passing.
PORTS = range(20000, 32000)

_claims = {}
_random = random.SystemRandom()  # Tests may seed the global generator alike in every process.


def _claim(port):
    # An abstract socket's name is a machine-wide lock that dies with its process.
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0idmux-test-port-{port}")
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return False
    _claims[port] = claim
    return True


def free_port(count=1):
    """Claim an unused port, or the first of a row, until release_port() or this process ends."""
    for first in _random.sample(PORTS, 200):
        claimed = [port for port in range(first, first + count) if _claim(port)]
        if len(claimed) == count:
            return first
        for port in claimed:
            release_port(port)
    raise RuntimeError(f"no free port in {PORTS}")


def release_port(port):
    claim = _claims.pop(port, None)
    if claim:
        claim.close()

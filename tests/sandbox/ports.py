"""Loopback ports that stay ours while a server is stopped, and across parallel test processes."""

import random
import socket

# Below Linux's ephemeral range, so that no outgoing connection takes one in passing.
PORTS = range(20000, 32000)

_claims = {}
_random = random.SystemRandom()  # Tests may seed the global generator alike in every process.


def free_port():
    """Claim an unused port until release_port() or the end of this process."""
    for port in _random.sample(PORTS, 200):
        # An abstract socket's name is a machine-wide lock that dies with its process.
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0idmux-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims[port] = claim
        return port
    raise RuntimeError(f"no free port in {PORTS}")


def release_port(port):
    claim = _claims.pop(port, None)
    if claim:
        claim.close()

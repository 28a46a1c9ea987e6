"""Resident memory: idle, for each cached user, at the limit, and over a soak."""

import itertools
import re
from pathlib import Path

from .load import load, read_each
from .servers import target_of

MIB = 1 << 20
LIMIT_MIB = 64


def _mib(size):
    return f"{size / MIB:.1f} MiB"


def _peak_rss(gateway):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) * 1024


def measure(bench):
    gateway = bench.gateway()
    idle = gateway.rss()
    print(f"Idle: {_mib(idle)}")

    read_each(target_of(gateway), 1, 100_000)
    users = gateway.metrics()("idmux_cache_entries")
    print(f"Each of {users:,.0f} cached users: {(gateway.rss() - idle) / users:,.0f} bytes")
    gateway.stop()

    for workers in 1, 4:
        bench.redis.client.flushall()
        gateway = bench.gateway(workers=workers,
                                cache={"profile_ttl": "1d", "memory": f"{LIMIT_MIB}MiB"})
        users = read_each(target_of(gateway), 1, 1_000_000)
        print(f"Peak over {users:,} users, with cache.memory {LIMIT_MIB}MiB and workers {workers}: "
              f"{_mib(_peak_rss(gateway))}")
        gateway.stop()


def soak(bench, minutes):
    """Hits, batches, expiry, cold reads, eviction and new connections, with the access log on."""
    gateway = bench.gateway(log={"access": True}, cache={
        "profile_ttl": "20s", "stale_if_error": "10s", "memory": f"{LIMIT_MIB}MiB"})
    target, unread = target_of(gateway), itertools.count(10**9, 10**7)
    sizes, requests = [], 0

    for _ in range(minutes):
        for _ in range(4):
            requests += load(target, "random", 100_000, seconds=5).requests
            requests += load(target, "each", next(unread), seconds=5).requests
            requests += load(target, "batch", 100, seconds=2).requests
            requests += load(target, "hot", seconds=3, connections=640).requests
        sizes.append(gateway.rss())
    print(f"Soak of {requests:,} requests; after each minute: "
          + ", ".join(f"{size / MIB:.1f}" for size in sizes) + " MiB")

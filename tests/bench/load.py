"""Runs of wrk. Any reply but 200, and any socket error, ends the benchmark."""

import json
import subprocess
from typing import NamedTuple

from harness import KEY

from .servers import HERE


class Run(NamedTuple):
    requests: int
    rate: float
    p99_ms: float
    cpu_us: float  # Of the server under test, for each request.


def load(target, kind, number=1, seconds=1, connections=64, key=KEY, token=None):
    """`kind` and `number` are load.lua's."""
    headers = ["-H", f"Authorization: Bearer {key}"]
    if token:
        headers += ["-H", f"X-User-Token: {token}"]

    before = target.cpu_seconds()
    output = subprocess.run(
        ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", *headers,
         "-s", HERE / "load.lua", f"{target.scheme}://127.0.0.1:{target.port}",
         "--", kind, str(number)],
        check=True, capture_output=True, text=True).stdout
    cpu = target.cpu_seconds() - before

    result = json.loads(output.splitlines()[-1])
    count = result["requests"]
    if result["bad_statuses"] or result["socket_errors"] or not count:
        raise SystemExit(f"{kind} on port {target.port} failed: {result}")
    return Run(count, count / result["microseconds"] * 1e6, result["p99"] / 1e3, cpu / count * 1e6)


def read_each(target, first, count):
    """Read at least `count` users from `first` on. Returns how many."""
    done = 0
    while done < count:
        # Starts early enough to cover those that were in flight when the last run ended.
        done += load(target, "each", max(first - 2 + done - 256, first - 2)).requests - 256
    return done

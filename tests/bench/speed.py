"""Rates against the peers: the median ratio of short interleaved rounds."""

import itertools
import json
import statistics
import urllib.request

from harness import KEY, assert_ok, key_of
from sandbox import keys

from .load import load, read_each
from .servers import target_of

USERS = 100_000
BATCH = 100

# Work, peer, the ratio to reach, and the users in each of the work's requests.
COMPARISONS = [
    ("memory, hot", "proxy_cache, hot", 1.25, 1),
    ("memory, random", "proxy_cache, random", 1.25, 1),
    ("memory, hot", "Lua dictionary, hot", 1.1, 1),
    ("memory, random", "Lua dictionary, random", 1.1, 1),
    ("/users/me", "memory, hot", 0.85, 1),
    ("caller with fields", "memory, hot", 0.85, 1),
    ("Redis", "Lua + Redis", 1.5, 1),
    ("cold", "Lua, cold", 1.0, 1),
    ("batch of 100", "memory, hot", 10, BATCH),
    ("cold, memory tier full", "cold", None, 1),
    ("access log on", "memory, hot", None, 1),
    ("TLS", "memory, hot", None, 1),
    ("640 connections", "memory, hot", None, 1),
    ("6,400 connections", "memory, hot", None, 1),
]


def _check_same_reply(targets):
    def read(target):
        request = urllib.request.Request(f"http://127.0.0.1:{target.port}/users/web:{7:024}",
                                         headers={"Authorization": f"Bearer {KEY}"})
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(request) as reply:
            return json.load(reply)

    replies = [read(target) for target in targets]
    if any(reply != replies[0] for reply in replies):
        raise SystemExit(f"the servers' replies differ: {replies}")


def _vendor_calls(gateway):
    return gateway.metrics()("idmux_vendor_calls_total")


def _cases(bench):
    """Each case's name and a function that runs one round of it, in the order of a round."""
    files = keys.certificate()
    gateway = bench.gateway()
    uncached = bench.gateway(cache={"profile_ttl": "1d", "memory": "0"})
    memory, redis = target_of(gateway), target_of(uncached)
    logging = target_of(bench.gateway(log={"access": True}))
    tls = target_of(bench.gateway(tls={"certificate": files.certificate, "key": files.key}))
    full = target_of(bench.gateway(cache={"profile_ttl": "1d", "memory": "64MiB"}))
    cache, dictionary, lua_redis = bench.peers()

    _check_same_reply([memory, redis, cache, dictionary, lua_redis])
    login = gateway.api.post("/sessions", json={"provider": "web", "code": "bench"})
    token = assert_ok(login, 201)["token"]
    for target in memory, cache, dictionary, lua_redis:
        read_each(target, 1, USERS)
    read_each(full, 1, 2 * USERS)

    unread = itertools.count(10**9, 10**7)

    def cold(target):
        before = _vendor_calls(uncached)
        run = load(target, "each", next(unread))
        if target is redis and _vendor_calls(uncached) - before < run.requests:
            raise SystemExit("a cold read did not reach the vendor")
        return run

    def warm(owner, *arguments):
        before = _vendor_calls(owner)
        run = load(*arguments)
        if _vendor_calls(owner) - before > 64:  # So many may be left from a cold round.
            raise SystemExit("cached reads reached the vendor")
        return run

    return {
        "batch of 100": lambda: load(memory, "batch", BATCH),
        "/users/me": lambda: load(memory, "me", token=token),
        "proxy_cache, hot": lambda: load(cache, "hot"),
        "memory, hot": lambda: load(memory, "hot"),
        "Lua dictionary, hot": lambda: load(dictionary, "hot"),
        "caller with fields": lambda: load(memory, "hot", key=key_of("narrow")),
        "access log on": lambda: load(logging, "hot"),
        "TLS": lambda: load(tls, "hot"),
        "640 connections": lambda: load(memory, "hot", connections=640),
        # Opening them takes a good part of a second.
        "6,400 connections": lambda: load(memory, "hot", seconds=3, connections=6400),
        "proxy_cache, random": lambda: load(cache, "random", USERS),
        "memory, random": lambda: warm(gateway, memory, "random", USERS),
        "Lua dictionary, random": lambda: load(dictionary, "random", USERS),
        "Redis": lambda: warm(uncached, redis, "random", USERS),
        "Lua + Redis": lambda: load(lua_redis, "random", USERS),
        "cold, memory tier full": lambda: cold(full),
        "cold": lambda: cold(redis),
        "Lua, cold": lambda: cold(lua_redis),
    }


def _row(work, peer, goal, users, runs):
    def both(figure, form):
        medians = (statistics.median(getattr(run, figure) for run in runs[name])
                   for name in (work, peer))
        return " / ".join(format(median, form) for median in medians)

    ratios = [ours.rate * users / theirs.rate for ours, theirs in zip(runs[work], runs[peer])]
    low, median, high = statistics.quantiles(ratios, n=4, method="inclusive")
    verdict = "" if goal is None else f"{goal} {'met' if median >= goal else 'MISSED'}"
    return [work, peer, f"{median:.2f} ({low:.2f}–{high:.2f})", verdict, both("rate", ",.0f"),
            both("p99_ms", ".2f"), both("cpu_us", ".1f")]


def measure(bench, rounds, only):
    """Print the table. `only`, if not empty, holds parts of the names of the work to keep."""
    wanted = [row for row in COMPARISONS if not only or any(part in row[0] for part in only)]
    cases = _cases(bench)
    runs = {name: [] for name in cases if any(name in row[:2] for row in wanted)}

    for number in range(rounds):
        # Every other round runs backwards, so that a drift in the machine favours neither side.
        for name in reversed(runs) if number % 2 else runs:
            runs[name].append(cases[name]())

    print("| Work | Against | Ratio (quartiles) | Target | Requests/s | p99, ms | CPU, µs |")
    print("|---|---|---|---|---|---|---|")
    for comparison in wanted:
        print("| " + " | ".join(_row(*comparison, runs)) + " |")

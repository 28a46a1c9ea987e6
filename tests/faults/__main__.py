"""python3 -m faults SECONDS: half on Sentinel and half on Cluster, each fault at least once.

With 0 seconds it is the short run, which checks every reply but sets no limit on a recovery's time.
"""

import collections
import contextlib
import itertools
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from harness import (
    PATIENCE, Gateway, RedisCluster, RedisSentinel, RedisServer, assert_ok, default_config,
    user_path, wait_until)
from harness.replica_steps import wait_for_redis
from sandbox import Sandbox

from .load import Load
from .troubles import Troubles

RECOVERY_LIMIT = 5
CALM = 0.5  # Seconds without a failure that confirm a recovery.

# What each set-up meets at least once, and what it meets besides while there is time.
PLANS = {
    RedisSentinel: (["kill_a_replica_mid_renewal", "fail_over", "freeze_redis"],
                    ["hang_a_vendor", "fail_a_vendor_with_500s"]),
    RedisCluster: (["move_slots", "hang_a_vendor", "fail_a_vendor_with_500s"],
                   ["kill_a_replica_mid_renewal", "freeze_redis"]),
}


def recovery_time(load):
    """From now until everything works, and no request begun since fails any more."""
    ended = time.monotonic()
    wait_until(load.all_works, PATIENCE, "a recovery")
    worked = time.monotonic()

    def recovered():
        return max([worked, *(end for began, end, _ in list(load.failures) if began > ended)])

    wait_until(lambda: time.monotonic() > recovered() + CALM, PATIENCE, "the failures to end")
    return recovered() - ended


def check_remains(load, troubles):
    """With the load gone, nothing may be under way, and nothing in Redis may last for ever."""
    for replica, gauge in itertools.product(
            load.replicas, ["idmux_vendor_calls_in_flight", "idmux_store_backlog_entries"]):
        wait_until(lambda: replica.metrics()(gauge) == 0, what=f"{gauge} to be 0")
    for server in troubles.primaries():
        wait_until(lambda: not server.client.keys("*:l:*"), what="every lock to be released")
        for space in server.client.info("keyspace").values():
            if space["keys"] != space["expires"]:
                load.object(f"keys with no expiry: {space}")
    for name, vendor in load.sandbox.items():
        spent = vendor.presented - troubles.refuse.unspent
        if twice := sum(times > 1 for times in spent.values()):
            load.object(f"{name}: {twice} codes or refresh tokens were sent twice")


def run(kind, seconds, directory, recoveries):
    """Return the load, for its verdicts. Each gateway has to exit cleanly."""
    with contextlib.ExitStack() as stack:
        sandbox = stack.enter_context(contextlib.closing(Sandbox()))
        redis = stack.enter_context(kind())
        for vendor in sandbox.mini, sandbox.wallet:
            vendor.assume(token_lifetime=4)
        config = default_config(
            sandbox.settings(), redis={**redis.settings(), "timeout": "500ms"},
            log={"access": False}, cache={"profile_ttl": "2s"},
            providers={name: {"timeout": "2s", "rate_limit": "5000/s"} for name in sandbox})
        replicas = [stack.enter_context(Gateway(directory / name, config)) for name in "ab"]
        wait_for_redis(*replicas)

        with Load(replicas, sandbox) as load:
            troubles = Troubles(load, redis)
            required, others = PLANS[kind]
            deadline = time.monotonic() + seconds
            for number, fault in enumerate(itertools.cycle(required + others)):
                if number >= len(required) and time.monotonic() > deadline:
                    break
                load.stage, load.staged_at = f"{kind.__name__}: {fault}", time.monotonic()
                getattr(troubles, fault)()
                taken = recovery_time(load)
                recoveries[fault.replace("_", " ")].append(taken)
                print(f"{load.stage}: recovered in {taken:.2f} s; the other replica "
                      f"holds {replicas[1].rss() / 2**20:.1f} MiB", flush=True)
                if seconds and taken > RECOVERY_LIMIT:
                    load.object(f"recovery took {taken:.1f} s; last, {load.failures[-1:]}")
        check_remains(load, troubles)
        load.counts["refreshes"] = sandbox.mini.count("refresh") + sandbox.wallet.count("refresh")
        load.counts["logins"] = sandbox.web.count("token") + sandbox.wallet.count("token")
        return load


def time_frozen_reads(directory):
    """Print what a frozen Redis adds to a cold read, with the default redis.timeout."""
    with contextlib.closing(Sandbox()) as sandbox, RedisServer() as redis:
        config = default_config(sandbox.settings(), redis=redis,
                                providers={"web": {"rate_limit": "5000/s"}})
        del config["redis"]["timeout"]
        with Gateway(directory, config) as gateway:
            def read_for(seconds):
                deadline = time.monotonic() + seconds
                while time.monotonic() < deadline:
                    path, began = user_path("web", sandbox.web.add_user()), time.monotonic()
                    assert_ok(gateway.api.get(path, validate=False))
                    yield (time.monotonic() - began) * 1000
                    time.sleep(0.005)

            usual = statistics.median(read_for(0.3))
            redis.freeze()
            added = [taken - usual for taken in read_for(2.3)]
            redis.thaw()
    print(f"A frozen Redis adds to a cold read of {usual:.1f} ms: median "
          f"{statistics.median(added):.1f} ms, most {max(added):.1f} ms, of {len(added)} reads")


def main(seconds):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    recoveries = collections.defaultdict(list)
    with tempfile.TemporaryDirectory(prefix="idmux-faults-") as name:
        loads = [run(kind, seconds / len(PLANS), Path(name, kind.__name__), recoveries)
                 for kind in PLANS]
        time_frozen_reads(Path(name))

    print(f"\n{'Fault':28} Times  Recovery: median, longest")
    for fault, times in recoveries.items():
        print(f"{fault:28} {len(times):5}  {statistics.median(times):.2f} s, {max(times):.2f} s")
    counts = sum((load.counts for load in loads), collections.Counter())
    print("\n" + ", ".join(f"{what}: {count}" for what, count in counts.most_common()))

    wrongs = [wrong for load in loads for wrong in load.wrongs]
    print(*wrongs[:20], f"{len(wrongs)} wrong", sep="\n")
    return 1 if wrongs else 0


sys.exit(main(int(sys.argv[1])))

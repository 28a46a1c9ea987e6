"""The faults. Each method returns once its fault has ended."""

import collections
import contextlib
import itertools
import time

from harness import RedisSentinel, wait_until
from harness.redis_servers import HOST
from sandbox import faults

LASTING = 3  # Seconds: longer than a lock's lease, a provider's timeout and a profile's TTL.
NEVER = 600_000  # Milliseconds.


class Refuse(faults.ServerError):
    """Notes the refresh tokens that it turns away unspent, which may be sent again."""

    def __init__(self):
        super().__init__()
        self.unspent = collections.Counter()

    async def instead(self, vendor, call):
        if call.endpoint == "refresh":
            self.unspent[vendor.one_time_value(call)] += 1
        return await super().instead(vendor, call)


class Troubles:
    def __init__(self, load, redis):
        self.load, self.redis, self.sandbox = load, redis, load.sandbox
        self.refuse = Refuse()
        self._hanging = itertools.cycle(["mini", "wallet", "web", "chat"])
        self._failing = itertools.cycle(["web", "chat", "mini", "wallet"])

        # A freeze is to stay a freeze, and not to turn into a failover.
        if isinstance(redis, RedisSentinel):
            self._set_down_after(NEVER)
        else:
            for node in redis.nodes:
                node.client.config_set("cluster-node-timeout", NEVER)

    def _set_down_after(self, milliseconds):
        for sentinel in self.redis.sentinels:
            sentinel.client.sentinel_set(self.redis.MASTER, "down-after-milliseconds", milliseconds)

    def primaries(self):
        return [self.redis.primary] if isinstance(self.redis, RedisSentinel) else self.redis.nodes

    def kill_a_replica_mid_renewal(self):
        """Always the same one, so that the other's exit shows what a whole run has leaked."""
        victim, survivor = self.load.replicas
        mini = self.sandbox.mini

        def is_idle():
            return survivor.metrics()("idmux_vendor_calls_in_flight", provider="mini") == 0

        def kill_if_it_renews():
            with mini.hold("refresh", "token", after=True, times=1) as gate:
                gate.wait()
                if not any(is_idle() for _ in range(5)):
                    return False
                self.load.serving = [survivor]
                self.load.killed.add(victim.process)
                victim.kill()
                return True

        self.load.serving = [victim]
        wait_until(kill_if_it_renews, 60, "the victim to be the one that renews")
        victim.stop()  # Looks for a sanitizer's report.
        victim.start()
        self.load.serving = [victim, survivor]

    def fail_over(self):
        """The replica has all writes when the primary dies: what Redis loses is not on trial."""
        old, new = self.redis.primary, self.redis.replica
        self.redis.wait_for_replication()
        self._set_down_after(1000)
        old.client.execute_command("CLIENT", "PAUSE", NEVER, "WRITE")
        offset = old.client.info("replication")["master_repl_offset"]
        wait_until(lambda: new.client.info("replication")["slave_repl_offset"] >= offset)
        old.stop()
        self.redis.wait_for_primary(new)
        self._set_down_after(NEVER)
        with open(old.directory / "redis.conf", "a") as config:  # Never an empty primary.
            print("replicaof", HOST, new.port, file=config)
        old.start()

    def move_slots(self):
        """Those of the app's token, the grants, the invalidation channel and some of the rest."""
        names = sorted(self.redis.keys(), key=lambda key: key.split(b":")[2] not in (b"a", b"g"))
        slots = {self.redis.slot_of(key) for key in [*names[:40], "idmux:news:0"]}
        targets = {slot: self.redis.begin_move(slot) for slot in slots}
        time.sleep(1)
        for slot, target in targets.items():
            self.redis.finish_move(slot, target)

    def freeze_redis(self):
        with contextlib.ExitStack() as stack:
            for server in self.primaries():
                server.freeze()
                stack.callback(server.thaw)
            time.sleep(LASTING)

    def _afflict(self, name, fault):
        self.sandbox[name].inject(fault)
        time.sleep(LASTING)
        self.sandbox[name].clear_faults()

    def hang_a_vendor(self):
        self._afflict(next(self._hanging), faults.Hang())

    def fail_a_vendor_with_500s(self):
        self._afflict(next(self._failing), self.refuse)

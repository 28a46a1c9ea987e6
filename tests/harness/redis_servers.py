"""Real Redis on loopback: one server, a Sentinel set, or a Cluster.

    with RedisServer(username="idmux", password="secret", tls=True) as server:
        server.settings()     # the gateway's `redis:` section
        server.client.ping()  # python3-redis, with every permission
        server.freeze(); server.thaw(); server.stop(); server.start()

RedisSentinel and RedisCluster take the same options, and pass them to their data servers.
"""

import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import redis

from sandbox import keys
from sandbox.clock import PATIENCE
from sandbox.ports import free_port, release_port

from .waiting import wait_until

HOST = "127.0.0.1"
SLOTS = 16384


class _Closing:
    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class RedisServer(_Closing):
    """A running redis-server.

    With `username`, that ACL user is the only one. `tls` is True, or a kind that
    keys.certificate() knows. `config` holds further lines of redis.conf.
    """

    def __init__(self, username=None, password=None, tls=False, maxmemory=None, config=(),
                 sentinel=False):
        self.username, self.password, self.tls = username, password, tls
        self.port = free_port()
        self.address = f"{HOST}:{self.port}"
        self.url = f"{'rediss' if tls else 'redis'}://{self.address}/0"
        self.directory = Path(tempfile.mkdtemp(prefix="idmux-redis-"))
        self.process = None
        self._command = ["redis-server", str(self.directory / "redis.conf")]
        lines = [f"bind {HOST}", f"dir {self.directory}", *self._access_lines(), *config]
        if sentinel:
            self._command.append("--sentinel")
        else:
            lines += ['save ""', "repl-diskless-sync-delay 0", f"maxmemory {maxmemory or 0}"]
        (self.directory / "redis.conf").write_text("\n".join(lines) + "\n")
        # This client must also reach a server whose certificate is bad on purpose.
        self.client = redis.Redis(HOST, self.port, username=username, password=password,
                                  ssl=bool(tls), ssl_cert_reqs="none", socket_timeout=PATIENCE)
        try:
            self.start()
        except BaseException:
            self.close()
            raise

    def _access_lines(self):
        if self.tls:
            files = keys.certificate("trusted" if self.tls is True else self.tls)
            yield from ("port 0", f"tls-port {self.port}", f"tls-cert-file {files.certificate}",
                        f"tls-key-file {files.key}", f"tls-ca-cert-file {files.ca}",
                        "tls-auth-clients no", "tls-replication yes", "tls-cluster yes")
        else:
            yield f"port {self.port}"
        if self.username:
            yield from ("user default off", f"masteruser {self.username}",
                        f"user {self.username} on >{self.password} ~* &* +@all")
        elif self.password:
            yield f"requirepass {self.password}"
        if self.password:
            yield f"masterauth {self.password}"

    def credentials(self):
        """The settings that every topology shares."""
        settings = {"username": self.username, "password": self.password,
                    "ca_file": self.tls and keys.authority().file}
        return {name: value for name, value in settings.items() if value}

    def settings(self):
        return {"url": self.url, **self.credentials()}

    def start(self):
        """Start on the same port, empty unless stop() saved the data."""
        with open(self.directory / "log", "ab") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(self._answers, what=f"Redis on {self.address}")
        (self.directory / "dump.rdb").unlink(missing_ok=True)

    def _answers(self):
        if self.process.poll() is not None:
            raise RuntimeError("redis-server ended:\n" + (self.directory / "log").read_text())
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def stop(self, save=False):
        """Kill the server, frozen or not."""
        if save:
            self.client.save()
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None
        self.client.connection_pool.disconnect()

    def freeze(self):
        """Leave connections open and unanswered until thaw()."""
        self.process.send_signal(signal.SIGSTOP)
        stat = Path(f"/proc/{self.process.pid}/stat")
        wait_until(lambda: stat.read_text().rpartition(") ")[2][0] == "T", what="Redis to stop")

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def fail_to_save(self):
        """Have the server answer MISCONF to writes and to PING, as after a failed snapshot."""
        (self.directory / "dump.rdb").mkdir()
        self.client.config_set("save", "3600 1")
        self.client.bgsave()
        wait_until(lambda: self.client.info()["rdb_last_bgsave_status"] == "err")

    def close(self):
        self.stop()
        release_port(self.port)
        shutil.rmtree(self.directory, ignore_errors=True)


class _Group(_Closing):
    def __init__(self, **options):
        self._members = []
        try:
            self._form(options)
        except BaseException:
            self.close()
            raise

    def _add(self, **options):
        self._members.append(RedisServer(**options))
        return self._members[-1]

    def close(self):
        for member in self._members:
            member.close()


class RedisSentinel(_Group):
    """A primary, a replica and three sentinels, which ask for no password.

    Call failover(), or stop or freeze `primary` and call wait_for_primary(the old replica).
    """

    MASTER = "idmux"

    def _form(self, options):
        first = self._add(**options)
        self.servers = [first, self._add(**options, config=[f"replicaof {HOST} {first.port}"])]
        self.wait_for_replication()
        config = [f"sentinel monitor {self.MASTER} {HOST} {first.port} 2",
                  f"sentinel down-after-milliseconds {self.MASTER} 1000",
                  f"sentinel failover-timeout {self.MASTER} 2000"]
        if first.username:
            config.append(f"sentinel auth-user {self.MASTER} {first.username}")
        if first.password:
            config.append(f"sentinel auth-pass {self.MASTER} {first.password}")
        self.sentinels = [self._add(tls=first.tls, config=config, sentinel=True) for _ in range(3)]
        wait_until(lambda: all(report["num-slaves"] == 1 and report["num-other-sentinels"] == 2
                               for report in self._reports()), what="the sentinels to meet")

    def _reports(self):
        return [sentinel.client.sentinel_master(self.MASTER)
                for sentinel in self.sentinels if sentinel.process]

    def settings(self):
        addresses = [sentinel.address for sentinel in self.sentinels]
        return {"sentinel": {"master": self.MASTER, "addresses": addresses},
                **_group_credentials(self.servers[0])}

    @property
    def primary(self):
        """The server that the newest of the sentinels' reports names."""
        port = max(self._reports(), key=lambda report: report["config-epoch"])["port"]
        return next(server for server in self.servers if server.port == port)

    @property
    def replica(self):
        return self.servers[1 - self.servers.index(self.primary)]

    @property
    def client(self):
        return self.primary.client

    def wait_for_replication(self):
        wait_until(lambda: any(server.client.info("replication").get("master_link_status") == "up"
                               for server in self.servers), what="the replica to follow")

    def wait_for_primary(self, server):
        wait_until(lambda: all(report["port"] == server.port for report in self._reports()),
                   what=f"{server.address} to be the primary")

    def failover(self):
        """Promote the replica, and return it.

        The old primary keeps its connections and answers READONLY. It is demoted here, as the
        sentinels would take ten seconds over it.
        """
        old, new = self.primary, self.replica
        sentinel = next(sentinel for sentinel in self.sentinels if sentinel.process)

        def accepted():
            try:
                return sentinel.client.execute_command("SENTINEL", "FAILOVER", self.MASTER)
            except redis.ResponseError as error:
                if not str(error).startswith(("NOGOODSLAVE", "INPROG")):
                    raise

        wait_until(accepted, what="a sentinel to start the failover")
        self.wait_for_primary(new)
        if old.process:
            old.client.execute_command("REPLICAOF", HOST, new.port)
        return new


class RedisCluster(_Group):
    """Three primaries, `nodes`, that share the slots evenly. `config` goes to each."""

    def _form(self, options):
        config = options.pop("config", ())
        self._bus_ports = [free_port() for _ in range(3)]
        self.nodes = [
            self._add(**options, config=["cluster-enabled yes", f"cluster-port {port}",
                                         "cluster-node-timeout 2000", *config])
            for port in self._bus_ports]
        self._owners = []
        for index, node in enumerate(self.nodes):
            end = SLOTS * (index + 1) // 3
            _cluster(node, "ADDSLOTSRANGE", len(self._owners), end - 1)
            _cluster(node, "SET-CONFIG-EPOCH", index + 1)
            self._owners += [node] * (end - len(self._owners))
        for node in self.nodes[1:]:
            _cluster(node, "MEET", HOST, self.nodes[0].port, self._bus_ports[0])
        wait_until(lambda: all(b"cluster_state:ok" in _cluster(node, "INFO")
                               for node in self.nodes), what="the cluster to form")

    def close(self):
        super().close()
        for port in self._bus_ports:
            release_port(port)

    def settings(self):
        return {"cluster": {"addresses": [node.address for node in self.nodes]},
                **_group_credentials(self.nodes[0])}

    def keys(self):
        return [key for node in self.nodes for key in node.client.keys()]

    def slot_of(self, key):
        return _cluster(self.nodes[0], "KEYSLOT", key)

    def owner(self, slot):
        return self._owners[slot]

    def begin_move(self, slot, target=None):
        """Move a slot's keys but not the slot, so that its owner answers ASK; return the target."""
        source = self.owner(slot)
        target = target or self.nodes[self.nodes.index(source) - 1]
        _cluster(target, "SETSLOT", slot, "IMPORTING", _cluster(source, "MYID"))
        _cluster(source, "SETSLOT", slot, "MIGRATING", _cluster(target, "MYID"))
        self._migrate(slot, source, target)
        return target

    def finish_move(self, slot, target):
        """Hand the slot over, so that its old owner answers MOVED."""
        self._migrate(slot, self.owner(slot), target)

        # Else gossip that the old owner has already sent can win the slot back, and the target
        # then deletes its keys and sends clients round in a circle.
        def leads():
            _cluster(target, "BUMPEPOCH")
            return all(_epoch(node) < _epoch(target) for node in self.nodes if node is not target)

        wait_until(leads, what="the target to have the newest epoch")
        for node in sorted(self.nodes, key=lambda node: node is not target):
            _cluster(node, "SETSLOT", slot, "NODE", _cluster(target, "MYID"))
        self._owners[slot] = target

    def move_slot(self, slot, target=None):
        target = self.begin_move(slot, target)
        self.finish_move(slot, target)
        return target

    @staticmethod
    def _migrate(slot, source, target):
        auth = ["AUTH2", target.username or "default", target.password] if target.password else []
        while names := _cluster(source, "GETKEYSINSLOT", slot, 1000):
            source.client.execute_command(
                "MIGRATE", HOST, target.port, "", 0, 5000, *auth, "KEYS", *names)


def _cluster(node, *arguments):
    return node.client.execute_command("CLUSTER", *arguments)


def _epoch(node):
    return int(re.search(rb"cluster_my_epoch:(\d+)", _cluster(node, "INFO"))[1])


def _group_credentials(server):
    """Sentinel and Cluster have no URL whose scheme could ask for TLS."""
    return {**server.credentials(), **({"tls": True} if server.tls else {})}

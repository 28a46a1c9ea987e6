"""The servers under test on one core, and everything else on another."""

import contextlib
import json
import os
import resource
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from harness import Gateway, RedisServer, default_config, wait_until
from sandbox.ports import free_port

HERE = Path(__file__).parent
SERVER_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]
OPEN_FILES = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 200_000)
NGINX = shutil.which("nginx") or "/usr/sbin/nginx"
LOGGED_IN_ID = f"{1:024}"
ONLYID = {"type": "onlyid", "client_id": "0123456789abcdef",
          "client_secret": "0123456789abcdef" * 2}


class Target(NamedTuple):
    """Where to send load, and the process whose CPU time it costs."""
    port: int
    pid: int
    scheme: str = "http"

    def cpu_seconds(self):
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def target_of(gateway):
    return Target(gateway.port, gateway.process.pid, "https" if gateway.tls else "http")


def vendor_user(subject):
    """Of the size and shape of the sample in OnlyID's documents."""
    return json.dumps({
        "id": subject, "nickname": "林小鹭", "mobile": "19900000001", "email": None,
        "avatar": f"https://example.net/static/user-avatars/{subject}.png?1700000000000",
        "gender": "female", "birthDate": "1990s", "province": "四川省", "city": "成都市",
    }, ensure_ascii=False, separators=(",", ":"))


def _accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Bench(contextlib.ExitStack):
    """Starts servers on request, and stops them all at the end."""

    def __enter__(self):
        super().__enter__()
        os.sched_setaffinity(0, {LOAD_CORE})  # Children inherit it.
        resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, OPEN_FILES))
        # In memory, so that nginx's cache never waits for a disk.
        self.scratch = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        self.scratch.chmod(0o755)
        self.vendor_port = free_port()
        self.nginx("vendor", LOAD_CORE, PORT=self.vendor_port, USER=vendor_user("${id}"),
                   LOGGED_IN_USER=vendor_user(LOGGED_IN_ID), LOGGED_IN_ID=LOGGED_IN_ID)
        self.redis = self.enter_context(RedisServer())
        return self

    def nginx(self, name, core, **values):
        """One process with tests/bench/NAME.conf as its http block. Returns its id."""
        block = (HERE / f"{name}.conf").read_text()
        for key, value in values.items():
            block = block.replace(f"@{key}@", str(value))
        folder = self.scratch / name
        folder.mkdir()
        temporaries = "".join(f"{kind}_temp_path {folder}/{kind};\n"
                              for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (folder / "nginx.conf").write_text(f"""
            load_module /usr/lib/nginx/modules/ndk_http_module.so;
            load_module /usr/lib/nginx/modules/ngx_http_lua_module.so;
            daemon off; master_process off; pid {folder}/pid; error_log stderr crit;
            {"user root;" if os.geteuid() == 0 else ""}
            events {{ worker_connections 1024; }}
            http {{
                access_log off; server_tokens off; keepalive_requests 1000000000;
                {temporaries} {block}
            }}""")
        process = subprocess.Popen(["taskset", "-c", str(core), NGINX, "-e", "stderr",
                                    "-p", folder, "-c", folder / "nginx.conf"])
        self.callback(process.wait)
        self.callback(process.terminate)
        wait_until(lambda: _accepts(next(v for k, v in values.items() if k.endswith("PORT"))))
        return process.pid

    def peers(self):
        """nginx as proxy_cache, as a Lua dictionary, and as Lua with Redis."""
        ports = {f"{name}_PORT": free_port() for name in ("CACHE", "DICTIONARY", "REDIS_PEER")}
        pid = self.nginx("peers", SERVER_CORE, **ports, ORIGIN_PORT=free_port(), HERE=HERE,
                         REDIS_PORT=self.redis.port, VENDOR_PORT=self.vendor_port,
                         CACHE=self.scratch / "cache", OPEN_FILES=OPEN_FILES - 1100)
        return [Target(port, pid) for port in ports.values()]

    def gateway(self, web=None, **changes):
        """One worker on the server's core, with Redis and a caller `narrow` that has `fields`."""
        web = {"base_url": f"http://127.0.0.1:{self.vendor_port}", **(web or ONLYID)}
        settings = {
            "workers": 1, "redis": self.redis, "log": {"access": False},
            "cache": {"profile_ttl": "1d", "memory": "128MiB"},
            "callers": {"narrow": {"fields": ["nickname", "picture", "gender"]}}, **changes}
        return self.enter_context(Gateway(
            tempfile.mkdtemp(dir=self.scratch), default_config({"web": web}, **settings),
            prefix=["taskset", "-c", str(SERVER_CORE)], stdout=subprocess.DEVNULL))

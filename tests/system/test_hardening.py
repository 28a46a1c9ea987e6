"""How the binary was built, and what the process keeps from the rest of the machine."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import BINARY, assert_ok, user_path, wait_until


def test_the_binary_is_hardened():
    elf = subprocess.run(["readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", BINARY],
                         capture_output=True, text=True, check=True).stdout
    assert re.search(r"FLAGS_1.* PIE", elf)
    assert "GNU_RELRO" in elf and "BIND_NOW" in elf and "TEXTREL" not in elf
    assert re.search(r"GNU_STACK.* RW  ", elf) and " RWE " not in elf
    assert "__stack_chk_fail" in elf
    assert re.search(r"__v?snprintf_chk", elf)


def test_a_crash_leaves_no_core(start_gateway, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gateway = start_gateway(prefix=["sh", "-c", 'ulimit -c "$(ulimit -Hc)"; exec "$@"', "sh"])
    pid = gateway.process.pid
    assert re.search(r"Max core file size +0 +0 ", Path(f"/proc/{pid}/limits").read_text())
    gateway.signal(signal.SIGABRT)
    assert os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT).si_code == os.CLD_KILLED
    gateway.kill()


def memory_of(gateway):
    proc = Path(f"/proc/{gateway.process.pid}")
    parts = []
    with open(proc / "mem", "rb", buffering=0) as memory:
        for start, end in re.findall(r"(?m)^(\w+)-(\w+) rw", (proc / "maps").read_text()):
            with contextlib.suppress(OSError):  # Unmapped since.
                memory.seek(int(start, 16))
                parts.append(memory.read(int(end, 16) - int(start, 16)))
    return b"".join(parts)


def test_secrets_that_are_done_with_are_wiped(start_gateway, sandbox):
    # Long, since the allocator overwrites the start of a free block whether it was wiped or not.
    def secret(name):
        return f"{'-' * 64}{name}-marker"

    sandbox.chat.api_key = sandbox.web.client_secret = secret("old")
    gateway = start_gateway()
    try:
        assert b"old-marker" in memory_of(gateway)
    except PermissionError:
        pytest.skip("only a process with CAP_SYS_PTRACE may read the gateway's memory")

    account = user_path("mini", sandbox.mini.add_user()) + "/credentials"
    assert_ok(gateway.api.patch(account, json={"password": secret("password")}))
    for name in ("chat", "web"):  # One secret goes in a header, the other in the URL.
        assert_ok(gateway.api.get(user_path(name, sandbox[name].add_user())))
    gateway.reload(providers={"chat": {"api_key": "new"}, "web": {"client_secret": "new"}})
    wait_until(lambda: not re.search(b"(old|password)-marker", memory_of(gateway)))

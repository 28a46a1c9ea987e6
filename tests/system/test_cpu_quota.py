"""The default number of workers. unit/test_cpus.c has the layouts that cgroups come in."""

import os
from pathlib import Path

import pytest

from harness import assert_ok
from harness.namespaces import with_mounts

CPUS = min(len(os.sched_getaffinity(0)), 256)


@pytest.mark.parametrize("quota, setting, expected", [
    ("50000", None, 1), ("max", None, CPUS), ("99900000", None, CPUS), ("50000", 3, 3)])
def test_the_default_workers_heed_the_quota(start_gateway, tmp_path, quota, setting, expected):
    for name, text in {
        "proc/self/cgroup": "0::/pod/app\n",
        "proc/self/mountinfo": f"30 22 0:26 / {tmp_path}/cgroup rw - cgroup2 cgroup2 rw\n",
        "cgroup/pod/cpu.max": f"{quota} 100000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    gateway = start_gateway(workers=setting, prefix=with_mounts({"/proc": tmp_path / "proc"}))

    def workers():
        names = Path(f"/proc/{gateway.process.pid}/task").glob("*/comm")
        return [name.read_text() for name in names].count("idmux-worker\n")

    # A worker names itself once it runs, and connections go to the workers in turn.
    for _ in range(max(CPUS, expected)):
        gateway.api.close()
        assert_ok(gateway.api.get("/healthz"))
    assert workers() == expected

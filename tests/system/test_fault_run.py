"""The short form of the fault run: each fault once, and no time limit."""

import os
import subprocess

from harness import BINARY, ROOT


def test_fault_run():
    done = subprocess.run([ROOT / "tests/faults/run.sh", "0"], capture_output=True, text=True,
                          env={**os.environ, "IDMUX_BINARY": str(BINARY)})
    print(done.stdout)
    assert done.returncode == 0, done.stderr

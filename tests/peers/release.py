"""Release 0.1.0 of idmux itself, built from this repository's history."""

import fcntl
import os
import subprocess
import tempfile

from harness import BINARY, ROOT, SCOPES, Gateway

COMMIT = "74c2129"
SCOPES_OF_RELEASE = [scope for scope in SCOPES if scope != "sessions:manage"]


def _run(*command, **options):
    done = subprocess.run(command, capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-4000:]
    return done.stdout


def is_in_clone():
    """A shallow clone or an exported tree lacks the commit."""
    return subprocess.run(["git", "-C", ROOT, "cat-file", "-e", COMMIT + "^{commit}"],
                          capture_output=True).returncode == 0


def released_binary():
    """It is built once, and kept in the build folder."""
    binary = BINARY.with_name(f"idmux-{COMMIT}")
    with open(binary.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Tests in other processes may want it at the same time.
        if not binary.exists():
            with tempfile.TemporaryDirectory(dir=binary.parent) as source:
                _run("tar", "-x", "-C", source, input=_run("git", "-C", ROOT, "archive", COMMIT))
                # A later compiler may have warnings that the release did not know of.
                _run("cmake", "-S", source, "-B", f"{source}/build", "-DIDMUX_WERROR=OFF")
                _run("cmake", "--build", f"{source}/build", "--target", "idmux",
                     "--parallel", str(len(os.sched_getaffinity(0))))
                os.replace(f"{source}/build/idmux", binary)
    return binary


class ReleasedGateway(Gateway):
    """It has no clock that a test could move."""

    def start(self):
        self._command = [released_binary(), "serve", "-c", self.config_file]
        super().start()

"""Commands that see other files than the machine's own, which stay as they are."""

import shlex
import subprocess

import pytest

UNSHARE = ["unshare", "--map-root-user", "--mount"]


def with_mounts(mounts):
    """The start of a command that runs as root and finds mounts[path] at each path."""
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("this machine allows no user namespace")
    binds = [shlex.join(["mount", "--no-mtab", "--bind", str(source), path])
             for path, source in mounts.items()]
    return [*UNSHARE, "sh", "-ec", "; ".join([*binds, 'exec "$@"']), "sh"]

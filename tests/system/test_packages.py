"""deploy/packages.sh with the real apt, dpkg and service tools, on packages that the test builds.

They run in a mount namespace where /etc, /var and /run are the test's own folders.
"""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE, ROOT, wait_until
from harness.namespaces import with_mounts

UNIT = "[Service]\nExecStart=/bin/true\n[Install]\nWantedBy=multi-user.target\n"
INIT_SCRIPT = """#!/bin/sh
### BEGIN INIT INFO
# Provides: {name}
# Default-Start: 2 3 4 5
# Default-Stop: 0 1 6
### END INIT INFO
[ "$1" = status ] || echo "{name} $1" >>/var/actions
"""
# The calls that debhelper writes into a package, and one that packages make by themselves.
POSTINST = """#!/bin/sh -e
[ ! -p /var/pause ] || read -r _ </var/pause
update-rc.d {name} defaults
if deb-systemd-helper --quiet was-enabled {name}.service; then
    deb-systemd-helper enable {name}.service
else
    deb-systemd-helper update-state {name}.service
fi
invoke-rc.d --skip-systemd-native {name} start
service {name} restart
"""


class Machine:
    def __init__(self, root):
        self.root = root
        for folder in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "run", "var/log/apt",
                       "var/cache/apt/archives/partial", "var/lib/apt/lists/partial",
                       "var/lib/dpkg/updates", "var/lib/dpkg/info", "var/repository"):
            (root / folder).mkdir(parents=True)
        shutil.copytree("/etc/alternatives", root / "etc/alternatives", symlinks=True)
        for path, text in {
            "etc/passwd": "root:x:0:0::/:/bin/sh\n", "etc/group": "root:x:0:\nadm:x:0:\n",
            "etc/apt/sources.list": "deb [trusted=yes] file:/var/repository ./\n",
            "etc/apt/apt.conf": 'APT::Sandbox::User "root";\n',
            "var/lib/dpkg/status": "", "var/actions": "", "policy": "#!/bin/sh\nexit 0\n",
        }.items():
            self._write(root / path, text)

        mounts = {f"/{name}": root / name for name in ("run", "var", "etc")}
        if Path("/usr/sbin/policy-rc.d").exists():  # A container's would hide every start.
            mounts["/usr/sbin/policy-rc.d"] = root / "policy"
        self._prefix = with_mounts(mounts)

    @staticmethod
    def _write(path, text):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o755 if text.startswith("#!") else 0o644)

    def publish(self, name, version=1, relations=""):
        tree = self.root / f"{name}-{version}"
        for path, text in {
            "DEBIAN/control": f"Package: {name}\nVersion: {version}\nArchitecture: all\n{relations}"
                              "Maintainer: Nobody <nobody@example.org>\nDescription: a service\n",
            "DEBIAN/conffiles": f"/etc/init.d/{name}\n",
            "DEBIAN/postinst": POSTINST.format(name=name),
            f"etc/init.d/{name}": INIT_SCRIPT.format(name=name),
            f"etc/systemd/system/{name}.service": UNIT,
        }.items():
            self._write(tree / path, text)
        (tree / "DEBIAN").chmod(0o755)
        build = 'dpkg-deb --root-owner-group --build "$0" . && dpkg-scanpackages . >Packages'
        subprocess.run(["sh", "-c", build, tree], cwd=self.root / "var/repository", check=True,
                       capture_output=True)

    def start(self, script):
        return subprocess.Popen(
            [*self._prefix, "bash", "-ec", f'source "$0"; {script}', ROOT / "deploy/packages.sh"],
            env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}, stdin=subprocess.DEVNULL,
            start_new_session=True)

    def run(self, script):
        """What init scripts were told to do meanwhile."""
        (self.root / "var/actions").write_text("")
        assert self.start(script).wait(PATIENCE) == 0
        return self.actions()

    def actions(self):
        return (self.root / "var/actions").read_text().splitlines()

    def enabled(self, name):
        """Under systemd, and under System V init."""
        link = self.root / f"etc/systemd/system/multi-user.target.wants/{name}.service"
        return link.is_symlink(), any(self.root.glob(f"etc/rc?.d/S??{name}"))

    def configured(self):
        return (self.root / "var/lib/dpkg/status").read_text().count("install ok installed")

    def leftovers(self):
        return list(self.root.glob("var/lib/idmux*"))


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_new_service_is_neither_started_nor_enabled(machine):
    machine.publish("fresh", relations="Depends: needed\n")
    machine.publish("needed")
    assert machine.run("install_packages fresh") == []
    assert (machine.configured(), machine.leftovers()) == (2, [])
    assert machine.enabled("fresh") == machine.enabled("needed") == (False, False)

    machine.publish("fresh", 2)
    machine.run("apt-get update; apt-get upgrade -y")
    assert machine.enabled("fresh") == (False, False)


def test_the_users_own_services_are_left_alone(machine):
    for name in "running", "removed":
        machine.publish(name)
    assert "running restart" in machine.run("apt-get update; apt-get install -y running removed")
    assert machine.enabled("running") == machine.enabled("removed") == (True, True)
    machine.run("apt-get remove -y removed")

    machine.publish("running", 2)
    machine.publish("fresh", relations="Depends: running (>= 2), removed\n")
    assert machine.run("install_packages fresh") == []
    assert machine.configured() == 3
    assert machine.enabled("running") == (True, True)
    assert machine.enabled("removed") == (False, False)

    machine.publish("rival", relations="Conflicts: running\n")
    assert machine.start("install_packages rival").wait(PATIENCE) != 0
    assert (machine.configured(), machine.enabled("running")) == (3, (True, True))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_an_interruption_leaves_nothing_behind(machine, number):
    machine.publish("fresh")
    os.mkfifo(pause := machine.root / "var/pause")
    script = machine.start("install_packages fresh; echo went on >/var/actions")

    def package_waits():
        assert script.poll() is None
        try:
            return os.open(pause, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            return None

    with open(wait_until(package_waits), "w") as pipe:
        os.killpg(script.pid, number)
        pipe.write("go on\n")
    assert script.wait(PATIENCE) != 0
    wait_until(lambda: not machine.leftovers(), what="the installation to end")
    assert (machine.configured(), machine.actions()) == (1, [])
    assert machine.enabled("fresh") == (False, False)

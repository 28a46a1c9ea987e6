"""From a clone to a user served: by the Debian package, and by `cmake --install`.

What is cloned is the last commit. Nothing is installed outside pytest's scratch folder. One test
follows both ways, since they share a build and parallel test processes would each repeat it.
"""

import grp
import os
import re
import shlex
import shutil
import signal
import socket
import stat
import subprocess
from pathlib import Path

import yaml

from harness import ROOT, Client, assert_ok, user_path, wait_until, write_config
from sandbox.ports import free_port

ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL": "C.UTF-8"}


def run(*command, status=0, env=ENVIRONMENT, cwd="/"):
    done = subprocess.run(command, env=env, cwd=cwd, stdin=subprocess.DEVNULL, text=True,
                          capture_output=True, timeout=900)
    assert done.returncode == status, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done


class ScratchSystem:
    """A root folder for dpkg, whose database lists `packages` as this machine has them."""

    def __init__(self, root, packages):
        self.root = root
        (root / "etc").mkdir(parents=True)
        (root / "var/lib/dpkg/info").mkdir(parents=True)
        (root / "var/lib/dpkg/status").write_text(run("dpkg-query", "--status", *packages).stdout)

    def as_root(self, *command):
        """Owners are only pretended, and remembered from one command to the next."""
        owners = self.root.with_suffix(".owners")
        owners.touch()
        return run("fakeroot", "-i", owners, "-s", owners, *command).stdout

    def dpkg(self, *arguments):
        return self.as_root("dpkg", f"--root={self.root}", f"--log={self.root}.log",
                            "--force-script-chrootless", "--force-unsafe-io", "--path-include=*",
                            *arguments)


def unit_commands(unit, name, root, pid=""):
    lines = re.findall(rf"^{name}=(.+)$", unit.read_text(), re.MULTILINE)
    return [[f"{root}{word}" if "idmux" in word else word.replace("${MAINPID}", str(pid))
             for word in shlex.split(line)] for line in lines]


def configure_example(binary, etc, sandbox, redis_server):
    """Do what the example's comments ask, and point it at this test's servers."""
    secrets = etc / "secrets"
    secrets.mkdir(exist_ok=True)
    for name in ("encryption-key", "orders-key"):
        (secrets / name).write_text(run(binary, "keygen").stdout)
    (secrets / "web-client-secret").write_text(sandbox.web.client_secret + "\n")

    config = yaml.safe_load((etc / "idmux.yaml").read_text().replace("/etc/idmux", str(etc)))
    port = free_port()
    config["listen"] = f"127.0.0.1:{port}"
    config["redis"]["url"] = redis_server.url
    config["providers"] = {"web": {**config["providers"]["web"], "base_url": sandbox.web.origin,
                                   "client_id": sandbox.web.client_id}}
    write_config(etc / "idmux.yaml", config)
    return Client(port, key=(secrets / "orders-key").read_text().strip())


def run_the_unit(unit, root, etc, sandbox, redis_server):
    """Play systemd's part with the unit's own commands: start, reload badly and well, stop."""
    start, = unit_commands(unit, "ExecStart", root)
    api = configure_example(start[0], etc, sandbox, redis_server)
    path = user_path("web", sandbox.web.add_user(nickname="Heron"))
    log, config = etc.parent / "events", etc / "idmux.yaml"

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, open(log, "w") as events:
        manager.bind("")  # A free abstract name.
        manager.settimeout(30)
        gateway = subprocess.Popen(
            start, cwd="/", stdout=subprocess.DEVNULL, stderr=events,
            env={"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode()})
        try:
            assert manager.recv(100) == b"READY=1"
            assert assert_ok(api.get(path))["nickname"] == "Heron"

            check, hang_up = unit_commands(unit, "ExecReload", root, gateway.pid)
            good = config.read_text()
            config.write_text(good + "wrokers: 2\n")
            assert "wrokers" in run(*check, status=1).stderr
            config.write_text(good.replace("- nickname", "- email"))
            run(*check)
            run(*hang_up)
            wait_until(lambda: "configuration reloaded" in log.read_text())
            assert "nickname" not in assert_ok(api.get(path))

            api.close()
            gateway.terminate()
            assert manager.recv(100) == b"STOPPING=1"
            assert gateway.wait(30) == 0
        finally:
            gateway.kill()
            gateway.wait()


def check_the_package(package, root, sandbox, redis_server):
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    libraries = set(re.findall(r"\blib[\w.+-]+", depends))
    assert "libc6 (>= " in depends and any(name.startswith("libcurl") for name in libraries)

    system = ScratchSystem(root, [*libraries, "ca-certificates", "systemd"])
    etc = root / "etc/idmux"
    system.dpkg("--install", package)
    assert "Status: install ok installed" in system.dpkg("--status", "idmux")
    assert system.dpkg("--verify", "idmux") == ""
    assert (root / "usr/share/man/man8/idmux.8.gz").exists()
    assert (root / "usr/share/idmux/description.schema.json").exists()
    assert not list(root.glob("etc/systemd/**/idmux.service")), "enabled with no credentials"

    group = re.search(r"^idmux:x:\d+:(\d+):.*nologin$", (root / "etc/passwd").read_text(), re.M)[1]
    assert system.as_root("stat", "-c", "%u %g %a", etc / "secrets") == f"0 {group} 2750\n"

    run_the_unit(root / "usr/lib/systemd/system/idmux.service", root, etc, sandbox, redis_server)

    edited = (etc / "idmux.yaml").read_text()
    system.dpkg("--install", package)
    system.dpkg("--remove", "idmux")
    assert (etc / "idmux.yaml").read_text() == edited
    system.dpkg("--purge", "idmux")
    assert not (root / "usr/bin/idmux").exists() and not (etc / "idmux.yaml").exists()
    assert (etc / "secrets/encryption-key").exists()


def check_the_prefix(prefix, sandbox, redis_server):
    unit, binary = prefix / "lib/systemd/system/idmux.service", prefix / "bin/idmux"
    verified = run("systemd-analyze", "verify", "--man=no", unit)
    assert "idmux" not in verified.stdout + verified.stderr  # Unknown keys only warn.
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)

    page = run("man", "--warnings", "-l", prefix / "share/man/man8/idmux.8",
               env={**ENVIRONMENT, "MANWIDTH": "400"})  # The scratch path cannot be broken.
    assert page.stderr == "" and "@" not in page.stdout
    for option in re.findall(r"--\w+", run(binary, "--help").stdout):
        assert option in page.stdout

    run_the_unit(unit, "", prefix / "etc/idmux", sandbox, redis_server)


def machine_state():
    return (Path("/etc/idmux").exists(), "idmux" in [group.gr_name for group in grp.getgrall()],
            list(Path("/var/lib/systemd").glob("deb-systemd-*/idmux*")))


def test_a_clone_installs_and_serves(sandbox, redis_server, tmp_path):
    clone, prefix, before = tmp_path / "clone", tmp_path / "prefix", machine_state()
    run("git", "clone", "--quiet", "--depth=1", ROOT.as_uri(), clone, env=os.environ)
    built = run(clone / "deploy/debian/build.sh", env=os.environ)
    package = shutil.move(built.stdout.strip(), tmp_path)

    install = ["cmake", "--install", clone / "build-debian", "--prefix", prefix]
    run(*install, env=os.environ)
    config = prefix / "etc/idmux/idmux.yaml"
    config.write_text(config.read_text() + "# Mine.\n")
    run(*install, env=os.environ)
    assert config.read_text().endswith("# Mine.\n")
    assert stat.S_IMODE(config.stat().st_mode) == 0o644
    shutil.rmtree(clone)

    check_the_package(package, tmp_path / "root", sandbox, redis_server)
    check_the_prefix(prefix, sandbox, redis_server)
    assert machine_state() == before


def test_readiness_goes_to_a_socket_named_by_its_path(start_gateway, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("s") / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path)
        manager.settimeout(30)
        gateway = start_gateway(env={"NOTIFY_SOCKET": path})
        assert manager.recv(100) == b"READY=1"
        gateway.signal(signal.SIGTERM)
        assert manager.recv(100) == b"STOPPING=1"
        gateway.wait()

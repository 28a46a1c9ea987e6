"""deploy/run.sh, as a newcomer uses it."""

import contextlib
import json
import os
import signal
import subprocess

import pytest

from harness import (
    BINARY, KEY, ROOT, Client, assert_ok, default_config, user_path, wait_until, write_config)
from sandbox.ports import free_port, release_port

SCRIPT = ROOT / "deploy/run.sh"


def environment(**more):
    return {**os.environ, "IDMUX_BINARY": str(BINARY), **{name: str(more[name]) for name in more}}


def group_is_empty(process):
    try:
        os.killpg(process.pid, 0)
    except ProcessLookupError:
        return True
    return False


@pytest.fixture
def ports():
    """The gateway's port, and the first of five in a row for the vendors."""
    first = free_port(6)
    yield {"IDMUX_PORT": first, "IDMUX_SANDBOX_PORT": first + 1}
    for port in range(first, first + 6):
        release_port(port)


@pytest.fixture
def run_script(tmp_path):
    """Starts the script as a terminal would; returns it and its output once that has `ready`."""
    started = []

    def run(ready, *arguments, **variables):
        output, scratch = tmp_path / "output", tmp_path / "scratch"
        scratch.mkdir()
        with open(output, "w") as sink:
            process = subprocess.Popen(
                ["env", "--default-signal", SCRIPT, *arguments], cwd=tmp_path, stdout=sink,
                stderr=sink, stdin=subprocess.DEVNULL, start_new_session=True,
                env=environment(TMPDIR=scratch, **variables))
        started.append(process)
        wait_until(lambda: ready in output.read_text() or process.poll() is not None, timeout=60)
        assert process.poll() is None, output.read_text()
        return process, output.read_text()

    yield run
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_the_printed_lines_work_as_pasted_and_ctrl_c_stops_all(run_script, ports, tmp_path):
    process, output = run_script("me?provider=chat", **ports)
    lines = [line for line in output.splitlines() if line.startswith("curl ")]

    for _ in range(2):
        web, mini, chat, crm, page, session, wallet, me = (
            json.loads(subprocess.check_output(["sh", "-c", line], timeout=30)) for line in lines)
        assert [user["id"].partition(":")[0] for user in (web, mini, chat, crm, wallet)] == [
            "web", "mini", "chat", "crm", "wallet"]
        assert len(page["users"]) == 3 and page["next_cursor"]
        assert (session["user"], me["id"]) == (wallet, chat["id"])

    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(30) == 0
    assert group_is_empty(process) and not list((tmp_path / "scratch").iterdir())


def test_a_signal_to_the_script_alone_stops_all(run_script, ports):
    process, _ = run_script("me?provider=chat", **ports)
    process.terminate()
    assert process.wait(30) == 0
    assert group_is_empty(process)


def test_it_serves_a_configuration(run_script, sandbox, ports, tmp_path):
    port = ports["IDMUX_PORT"]
    write_config(tmp_path / "my idmux.yaml",
                 default_config(sandbox.settings(), listen=f"127.0.0.1:{port}"))
    process, _ = run_script("listening on", "my idmux.yaml")

    with contextlib.closing(Client(port, key=KEY)) as api:
        assert_ok(api.get(user_path("chat", sandbox.chat.add_user())))
    process.terminate()
    assert process.wait(30) == 0
    assert group_is_empty(process)


def test_mistakes_are_named(sandbox, ports, tmp_path):
    for arguments, variables, status, cause in [
        (["missing.yaml"], {}, 1, "cannot read missing.yaml"),
        (["a", "b"], {}, 2, "Usage"),
        ([], {"IDMUX_PORT": "http"}, 1, "is not a port"),
        ([], {"IDMUX_PORT": sandbox.web.port}, 1, "set IDMUX_PORT"),
        ([], {"IDMUX_PORT": ports["IDMUX_SANDBOX_PORT"] + 1}, 1, "one of the vendors'"),
        ([], {"IDMUX_DEMO_KEY": "short"}, 1, "the gateway did not start"),
    ]:
        done = subprocess.run([SCRIPT, *arguments], env=environment(**{**ports, **variables}),
                              cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert done.returncode == status and cause in done.stderr, done

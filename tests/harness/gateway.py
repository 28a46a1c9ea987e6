"""The real binary, as a child process."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

from sandbox import clock
from sandbox.clock import PATIENCE

from .client import Client, RawConnection
from .configuration import KEY, changed, write_config
from .contract import ROOT
from .waiting import wait_until

BINARY = Path(os.environ.get("IDMUX_BINARY") or ROOT / "build/idmux").absolute()
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")
SAMPLE = re.compile(r"^([a-zA-Z_:][\w:]*)(?:\{(.*)\})? (\S+)", re.MULTILINE)
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


def _binary():
    """The binary that is shipped, unless the test has a clock to move."""
    return BINARY.with_name("idmux-test-clock") if clock.current else BINARY


def _environment(more):
    # libcurl would send the calls to the sandbox through a proxy.
    kept = {name: value for name, value in os.environ.items()
            if not name.lower().endswith("_proxy")}
    if clock.current:
        kept["IDMUX_TEST_CLOCK"] = str(clock.current.file)
    return {**kept, **(more or {})}


def run_idmux(*arguments, env=None, **options):
    """Run a command to its end, such as `check` or `keygen`; return the CompletedProcess."""
    done = subprocess.run([_binary(), *arguments], env=_environment(env), capture_output=True,
                          text=True, errors="replace", timeout=PATIENCE, **options)
    assert not SANITIZER_REPORT.search(done.stderr), done.stderr
    return done


class Metrics:
    """Prometheus text. metrics("name", label="value") sums the samples that match."""

    def __init__(self, text):
        self.text = text
        self.samples = [(name, dict(LABEL.findall(labels)), float(value))
                        for name, labels, value in SAMPLE.findall(text)]

    def __call__(self, name, /, **labels):
        # A misspelt name must not read as zero.
        assert re.search(rf"^(# TYPE )?{name}[ {{]", self.text, re.MULTILINE), f"no metric {name}"
        wanted = {label: str(value) for label, value in labels.items()}
        return sum(value for found, has, value in self.samples
                   if found == name and wanted.items() <= has.items())


class Gateway:
    """`idmux serve`, ready for requests. Its configuration and output are kept in `directory`.

    `prefix` is a command to run it under, such as prlimit; `stdout` takes the access log.
    """

    def __init__(self, directory, config, env=None, prefix=(), stdout=None):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.config_file = self.directory / "idmux.yaml"
        self._command = [*prefix, _binary(), "serve", "-c", self.config_file]
        self._env, self._stdout = env, stdout
        self._clients = []
        self.config = {}  # The last one given as a dict.
        self.process = None
        self._write(config)
        self.start()

    def _write(self, config):
        if isinstance(config, dict):
            self.config = config
            for name, provider in config.get("providers", {}).items():
                if provider.get("type") in ("onlyid", "minapp"):
                    assert provider.get("base_url"), f"{name} would call the real vendor"
        write_config(self.config_file, config)

    # Running

    def start(self):
        """Start, or start again after stop() or kill(): on a new port, with new logs and `api`."""
        with open(self.directory / "stdout", "wb") as out, \
                open(self.directory / "stderr", "wb") as err:
            self.process = subprocess.Popen(
                self._command, env=_environment(self._env), stdin=subprocess.DEVNULL,
                stdout=out if self._stdout is None else self._stdout, stderr=err)
        self._judged = False
        try:
            ready = self.wait_for_log(r"^listening on ")
        except BaseException:
            self.kill()
            raise
        self.host, self.port = "127.0.0.1", int(re.search(r":(\d+)(?![\d:\]])", ready)[1])
        self.tls = "tls" in self.config
        self.url = f"{'https' if self.tls else 'http'}://{self.host}:{self.port}"
        self.api = self.client()

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self._judged = True
        self.process.kill()
        self.process.wait()

    def wait(self, timeout=PATIENCE):
        """Wait for the end that the test has asked for; it must be a clean one."""
        self._judged = True
        try:
            status = self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.kill()
            status = f"still running after {timeout} s"
        assert status == 0, f"exit status {status}\n{self.stderr[-8000:]}"

    def stop(self):
        """Send SIGTERM. The exit status must be 0, with no report from a sanitizer."""
        for client in self._clients:
            client.close()
        if not self._judged:
            self.signal(signal.SIGTERM)
            self.wait()
        report = SANITIZER_REPORT.search(self.stderr)
        assert not report, self.stderr[max(0, report.start() - 200):][:8000]

    def reload(self, config=None, accepted=True, **changes):
        """Write `config`, or else the last dict with these changes, and send SIGHUP.

        Returns the message that the gateway logs, which must agree with `accepted`.
        """
        before = self.config
        if config is not None or changes:
            self._write(changed(before, **changes) if config is None else config)
        seen = len(self.log())
        self.signal(signal.SIGHUP)
        message = self.wait_for_log("^configuration (not )?reloaded", after=seen)
        assert message.startswith("configuration reloaded") == accepted, message
        if not accepted:
            self.config = before
        return message

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    # Talking to it

    def client(self, key=KEY, **options):
        self._clients.append(Client(self.port, key=key, **{"tls": self.tls, **options}))
        return self._clients[-1]

    def raw(self, **options):
        return RawConnection(self.port, **{"tls": self.tls, **options})

    # Watching it

    @property
    def stderr(self):
        return (self.directory / "stderr").read_text("utf-8", "replace")

    @property
    def stdout(self):
        return (self.directory / "stdout").read_text("utf-8", "replace")

    def log(self):
        """The entries on stderr so far; a sanitizer's lines are left out."""
        return [json.loads(line) for line in self.stderr.split("\n")[:-1] if line.startswith("{")]

    def access_log(self, at_least=0):
        """The entries on stdout, once there are so many."""
        wait_until(lambda: self.stdout.count("\n") >= at_least, what=f"{at_least} access lines")
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def wait_for_log(self, pattern, after=0, timeout=PATIENCE):
        """The first message that matches, leaving out the first `after` entries of log()."""
        def found():
            ended = self.process.poll() is not None
            for entry in self.log()[after:]:
                if re.search(pattern, entry["message"]):
                    return entry["message"]
            assert not ended, f"exit status {self.process.returncode}\n{self.stderr[-8000:]}"

        return wait_until(found, timeout, f"{pattern!r} in the log")

    def metrics(self):
        reply = self.api.get("/metrics")
        assert reply.status == 200, reply
        return Metrics(reply.text)

    def rss(self):
        """Resident memory in bytes."""
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

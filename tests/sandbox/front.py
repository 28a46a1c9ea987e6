"""A real nginx in front of a simulated vendor, as a real vendor has its load balancer.

It speaks TLS, HTTP/2 and gzip, delays each request, and closes a connection after ten requests.
"""

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from string import Template

from . import keys
from .clock import PATIENCE
from .ports import free_port, release_port

LATENCY = 0.01  # Seconds.
REQUESTS_PER_CONNECTION = 10

CONFIG = Template("""
load_module /usr/lib/nginx/modules/ngx_http_echo_module.so;
daemon off;
master_process off;
pid pid;
events { worker_connections 4096; }

http {
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;

    log_format json escape=json
        '{"connection": $$connection, "number": $$connection_requests, "seconds": $$request_time,'
        ' "request": "$$request", "status": "$$status", "tls": "$$ssl_protocol",'
        ' "gzip_ratio": "$$gzip_ratio", "connection_header": "$$sent_http_connection"}';
    access_log access.log json;

    server {
        listen 127.0.0.1:$port ssl http2 backlog=1024;
        ssl_certificate $certificate;
        ssl_certificate_key $key;
        ssl_protocols TLSv1.2 TLSv1.3;
        keepalive_requests $requests;

        gzip on;
        gzip_types *;
        gzip_min_length 1;

        location / {
            auth_request /.latency;
            proxy_pass http://$vendor;
            proxy_http_version 1.1;
            proxy_set_header Host $$http_host;
            proxy_redirect off;
            proxy_read_timeout 1h;
        }

        location = /.latency {
            internal;
            echo_sleep $latency;
            echo;
        }
    }
}
""")


class Front:
    """`vendor` is the address and port to pass requests to. It keeps its port until close()."""

    def __init__(self, vendor):
        self.port = free_port()
        self.origin = f"https://127.0.0.1:{self.port}"
        self._directory = Path(tempfile.mkdtemp(prefix="idmux-front-"))
        self._process = None
        files = keys.certificate()
        (self._directory / "nginx.conf").write_text(CONFIG.substitute(
            port=self.port, vendor=vendor, certificate=files.certificate, key=files.key,
            requests=REQUESTS_PER_CONNECTION, latency=LATENCY))

    def start(self):
        errors, pid = self._directory / "error.log", self._directory / "pid"
        nginx = shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin")
        assert nginx, "nginx is missing; tests/run.sh installs it"
        pid.unlink(missing_ok=True)
        self._process = subprocess.Popen(
            [nginx, "-p", self._directory, "-c", "nginx.conf", "-e", errors],
            stdin=subprocess.DEVNULL)

        deadline = time.monotonic() + PATIENCE
        while not pid.exists():  # It is written once nginx listens.
            assert self._process.poll() is None and time.monotonic() < deadline, errors.read_text()
            time.sleep(0.002)

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def close(self):
        self.stop()
        release_port(self.port)
        shutil.rmtree(self._directory)

    def log(self):
        """nginx's own record of each request that it has finished."""
        lines = (self._directory / "access.log").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]

"""deploy/proxies/ under the real nginx and Caddy, in front of a service that shows its headers."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

from harness import ROOT, RawConnection, assert_ok, key_of
from peers import claimed_port, running
from sandbox.standards import Issuer

SHIPPED = ROOT / "deploy/proxies"
NAMES = ("Id", "Provider", "Nickname", "Email", "Groups")


class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(SimpleNamespace(
            method=self.command, path=self.path, headers=self.headers.items(), body=body))
        self.send_response(204)
        self.end_headers()

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def echo_service():
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as server:
        server.seen = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def nginx(directory, port, idmux, service):
    """The file with its three addresses changed, and nginx's own files kept in `directory`."""
    scratch = "".join(f"{kind}_temp_path {directory}/{kind};"
                      for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    changes = {"127.0.0.1:8000": f"127.0.0.1:{port}", "127.0.0.1:8080": idmux,
               "127.0.0.1:3000": service, "http {": "http { access_log off;" + scratch}
    text, count = re.subn("|".join(map(re.escape, changes)), lambda found: changes[found[0]],
                          (SHIPPED / "nginx.conf").read_text())
    assert count == len(changes)
    (directory / "nginx.conf").write_text(text)
    (directory / "idmux-key.conf").write_text(
        f'proxy_set_header Authorization "Bearer {key_of("edge")}";')
    return running(["nginx", "-p", directory, "-c", directory / "nginx.conf", "-e", "stderr", "-g",
                    f"daemon off; master_process off; pid {directory}/pid;"], port, directory)


def caddy(directory, port, idmux, service):
    (directory / "Caddyfile").write_text(
        f'{{\n admin off\n auto_https off\n}}\nimport "{SHIPPED}/Caddyfile"\n')
    return running(
        ["caddy", "run", "--config", directory / "Caddyfile"], port, directory,
        XDG_DATA_HOME=str(directory), XDG_CONFIG_HOME=str(directory), IDMUX_ADDRESS=idmux,
        SITE_ADDRESS=f"http://127.0.0.1:{port}", SERVICE_ADDRESS=service,
        IDMUX_CALLER_KEY=key_of("edge"))


class Site:
    def __init__(self, port, gateway, issuer, seen):
        self.port, self.gateway, self.issuer, self.seen = port, gateway, issuer, seen

    def log_in(self, **claims):
        body = {"provider": "sso", "code": self.issuer.issue_code(self.issuer.add_user(**claims))}
        return assert_ok(self.gateway.api.post("/sessions", json=body), 201)["token"]

    def send(self, *lines, start="GET /", body=""):
        """The status, and the request that reached the service if one did."""
        self.seen.clear()
        with RawConnection(self.port, timeout=30) as raw:
            raw.send("\r\n".join([f"{start} HTTP/1.1", f"Host: 127.0.0.1:{self.port}",
                                  f"Content-Length: {len(body)}", *lines, "", body]))
            reply = raw.read_reply()
        assert key_of("edge") not in f"{reply.headers}{reply.body}{self.seen}"
        return reply.status, self.seen[0] if self.seen else None

    def passed(self, token, *lines, **request):
        status, seen = self.send(*lines, **request)
        assert status == 204 and token not in str(seen), (lines, status, seen)
        return seen


def identity(seen):
    """Every value that the most careless framework would take for one of the five."""
    found = {name: [value for header, value in seen.headers
                    if re.sub("[_.]", "-", header).lower() == f"x-user-{name.lower()}" and value]
             for name in NAMES}
    return {name: values for name, values in found.items() if values}


@pytest.fixture(params=[nginx, caddy])
def site(request, sandbox, start_gateway, tmp_path):
    issuer = sandbox.another(Issuer)
    gateway = start_gateway(providers={"sso": issuer}, callers={"edge": {"scopes": ["users:read"]}})
    with echo_service() as service, claimed_port() as port, request.param(
            tmp_path, port, f"127.0.0.1:{gateway.port}", f"127.0.0.1:{service.server_port}"):
        yield Site(port, gateway, issuer, service.seen)


def test_the_service_learns_who_it_is_and_nothing_forged(site):
    forged = [f"{spelling}{name}: forged" for name in NAMES for spelling in (
        "X-User-", "x-user-", "X_User_", "X-User_", "X_User-", "X.User.")]
    full = site.log_in(sub="1", nickname="小鹭\r%", email="a@example.org", groups=["a,b", "c"])
    bare = site.log_in(sub="2")
    for extra in ([], forged, ["Connection: X-User-Id, X-User-Groups, X-User-Email"]):
        assert identity(site.passed(full, f"X-User-Token: {full}", *extra)) == {
            "Id": ["sso:1"], "Provider": ["sso"], "Nickname": ["%E5%B0%8F%E9%B9%AD%0D%25"],
            "Email": ["a@example.org"], "Groups": ["a%2Cb,c"]}
        assert identity(site.passed(bare, f"X-User-Token: {bare}", *extra)) == {
            "Id": ["sso:2"], "Provider": ["sso"]}

    # Neither server may take a user's text for one of its own variables.
    text = "{env.IDMUX_CALLER_KEY} {vars.idmux_token} $idmux_token \\{x}"
    token = site.log_in(nickname=text)
    seen = site.passed(token, f"X-User-Token: {token}", "Cookie: a={env.IDMUX_CALLER_KEY}")
    assert unquote(identity(seen)["Nickname"][0]) == text

    token = site.log_in(sub="鹭" * 85, nickname="n" * 512, email="e" * 500 + "@example.org",
                        groups=[f"group-{n}" for n in range(1000)])
    assert len(identity(site.passed(token, f"X-User-Token: {token}"))) == 5


def test_the_token_opens_the_door_and_stays_outside(site):
    token = site.log_in(sub="1")
    for lines, kept in [
        (["Cookie: idmux_session=T"], ""),
        (["Cookie: idmux_session=T; a=1"], "a=1"),
        (["Cookie: a=1; idmux_session=T"], "a=1"),
        (["Cookie: a=1; IDMUX_Session=T; my_idmux_session=2"], "a=1; my_idmux_session=2"),
        (["Cookie: a=1", "Cookie: idmux_session=T"], "a=1"),
        (["Cookie: idmux_session=T; idmux_session=T"], ""),
        (["Cookie: idmux_session=T", "X-User-Token:"], ""),
        (["Cookie: a=1; idmux_session=old", "X-User-Token: T", "X_User_Token: T"], "a=1"),
    ]:
        seen = site.passed(token, *(re.sub(r"\bT\b", token, line) for line in lines))
        assert identity(seen)["Id"] == ["sso:1"]
        assert "; ".join(value for name, value in seen.headers
                         if name == "Cookie" and value) == kept, lines

    seen = site.passed(token, f"X-User-Token: {token}", "Authorization: Basic b3du",
                       start="POST /orders?a=%zz;b", body="two pears")
    assert (seen.method, seen.path, seen.body) == ("POST", "/orders?a=%zz;b", b"two pears")
    assert ("Authorization", "Basic b3du") in seen.headers

    vendors_own = site.issuer.issue_token("1")
    for lines in ([], ["X-User-Id: sso:1"], ["X-User-Token: made-up"], ["Cookie: idmux_session="],
                  [f"X-User-Token: {vendors_own}"], ["X-User-Token: {env.IDMUX_CALLER_KEY}"]):
        assert site.send(*lines) == (401, None), lines
    assert site.send(start="GET /.idmux") in [(401, None), (404, None)]

    other = site.log_in()
    assert_ok(site.gateway.api.delete("/sessions/current", token=token), 204)
    assert site.send(f"X-User-Token: {token}") == (401, None)
    site.gateway.stop()
    assert site.send(f"X-User-Token: {other}") in [(500, None), (502, None)]

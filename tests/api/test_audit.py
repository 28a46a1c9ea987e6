"""The access log, and what must appear in no log, reply, metric or Redis value."""

import base64
import datetime
import itertools
import os
import re
from urllib.parse import quote

from harness import (
    ENCRYPTION_KEY, KEY, assert_ok, concurrently, in_background, key_of, user_path, wait_until)
from sandbox import faults

TRACEPARENT = "00-" + "12" * 16 + "-" + "34" * 8 + "-01"


def entry_of(gateway, reply):
    request_id = reply.headers["X-Request-Id"]
    entry, = wait_until(
        lambda: [entry for entry in gateway.access_log() if entry["request_id"] == request_id])
    return entry


def test_the_access_log_says_who_saw_whom(gateway, api, sandbox):
    user = sandbox.web.add_user()
    path, user_id = user_path("web", user), f"web:{user.subject}"

    reply = api.get(path, headers={"X-Request-Id": "order-17", "traceparent": TRACEPARENT})
    entry = entry_of(gateway, reply)
    age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(entry.pop("time"))
    assert abs(age.total_seconds()) < 60 and entry.pop("duration_us") > 0
    assert entry == {
        "request_id": "order-17", "traceparent": TRACEPARENT, "client": "127.0.0.1",
        "caller": "tests", "method": "GET", "route": "GET /users/{id}", "provider": "web",
        "user_id": user_id, "status": 200, "cache": "miss"}

    login = api.post("/sessions", json={"provider": "web", "code": sandbox.web.issue_code(user)})
    session = login.json["token"]
    for reply, expected in (
            (login, {"route": "POST /sessions", "user_id": user_id, "status": 201}),
            (api.get(path), {"cache": "memory"}),
            (api.get(path, headers={"Cache-Control": "no-cache"}), {"cache": "bypass"}),
            (api.get("/auth/secret-page", token=session), {"user_id": user_id}),
            (api.get("/users/me", token=session), {"user_id": user_id}),
            (api.get("/users/me?provider=web", token=sandbox.web.issue_token(user)),
             {"user_id": user_id}),
            (api.get("/users?provider=web"), {"user_ids": [user_id]}),
            (api.post("/users/batch", json={"ids": [user_id, "web:0"]}), {"user_ids": [user_id]}),
            (api.delete("/sessions/current", token=session), {"user_id": user_id, "status": 204}),
            (api.get(user_path("chat", 'a"\\中')), {"user_id": 'chat:a"\\中', "status": 404}),
            (api.get(path, key="wrong"), {"caller": None, "code": "unauthenticated"}),
            (api.get("/secret-page"), {"route": "none", "status": 404}),
            (api.get(path, headers={"X": "a" * 9000}), {"status": 431}),
            (api.get(path, headers={"X-Request-Id": '"secret-page', "traceparent": "secret-page"}),
             {"traceparent": None})):
        entry = entry_of(gateway, reply)
        assert {name: entry.get(name) for name in expected} == expected
    assert "secret-page" not in gateway.stdout


def test_the_access_log_can_be_turned_off(start_gateway):
    gateway = start_gateway(log={"access": False})
    assert_ok(gateway.api.get("/providers"))
    gateway.stop()
    assert gateway.stdout == ""


def test_a_stalled_reader_costs_lines_and_not_requests(start_gateway):
    reading, writing = os.pipe()
    gateway = start_gateway(stdout=writing)
    os.close(writing)
    request = (f"GET /users/wallet:{'1' * 255}?x HTTP/1.1\r\nHost: idmux\r\n"
               f"X-Request-Id: {'r' * 128}\r\ntraceparent: {TRACEPARENT}\r\n\r\n")
    sent = 0

    with gateway.raw() as raw:
        while sent == 0 or gateway.metrics()("idmux_log_lines_dropped_total") == 0:
            assert sent < 100_000, "the queue has no bound"
            raw.send(request * 50)
            replies = b""
            while replies.count(b"HTTP/1.1 401") < 50 or not replies.endswith(b"}"):
                replies += (part := raw.socket.recv(1 << 16))
                assert part
            sent += 50
    dropped = gateway.metrics()("idmux_log_lines_dropped_total")

    with open(reading, "rb") as pipe:
        # The log goes on once it is read again.
        log = in_background(lambda: list(itertools.takewhile(lambda x: b"/readyz" not in x, pipe)))
        wait_until(lambda: gateway.api.get("/readyz") and log.done())
        lines = log.result()
    assert all(line.startswith(b'{"time"') and line.endswith(b"}\n") for line in lines)
    assert sent - dropped <= sum(b'"status":401' in line for line in lines) < sent


def test_a_reader_that_goes_away_does_not_stop_the_gateway(start_gateway):
    reading, writing = os.pipe()
    gateway = start_gateway(stdout=writing)
    os.close(reading)
    os.close(writing)
    wait_until(lambda: gateway.metrics()("idmux_log_lines_dropped_total") > 0)


def forms_of(secret):
    return {secret, quote(secret, safe=""), secret.replace("/", "\\/"),
            base64.b64encode(secret.encode()).decode()}


def test_no_marker_reaches_a_log_a_reply_a_metric_or_redis(start_gateway, start_redis, sandbox):
    redis = start_redis(password="marker-redis-password")
    sandbox.web.client_secret = 'marker web+secret%25/&"='
    sandbox.mini.client_secret = "marker mini+secret/&="
    password, search, bound = "marker-pass&word", "marker-search", "marker-bound-token"
    users = {name: vendor.add_user() for name, vendor in sandbox.items()}
    paths = {name: user_path(name, user) for name, user in users.items()}
    gateway = start_gateway(
        redis=redis, log={"level": "debug"}, callers={"other": {}},
        providers={"chat": {"proxy_paths": ["/admin"]}, "web": {"proxy_paths": ["/api/open"]}})
    api, replies, handed_out, known = gateway.api, [], [], set()

    def ask(method, path, **options):
        reply = api.request(method, path, headers={"Cache-Control": "no-cache"}, **options)
        if reply.status == 201:  # It carries a token for the caller, as it should.
            handed_out.append(reply.json["token"])
        else:
            replies.append(f"{reply.headers}{reply.body.decode(errors='replace')}")

    def requests(name):
        vendor, user, path = sandbox[name], users[name], paths[name]
        yield "GET", path, {}
        yield "GET", f"/users?provider={name}&q={search}", {}
        if name in ("web", "wallet"):
            yield "POST", "/sessions", {"json": {"provider": name, "code": vendor.issue_code(user)}}
        if name != "mini":
            yield "GET", f"/users/me?provider={name}", {"token": vendor.issue_token(user)}
        if name == "mini":
            yield "PATCH", f"{path}/credentials", {"json": {"password": password}}
        if name == "web":
            yield "GET", "/providers/web/proxy/api/open/users/1", {}
        if name == "chat":
            yield "GET", "/providers/chat/proxy/admin/clients", {}
            yield "POST", f"{path}/tokens", {"json": {"token": bound}}
            yield "DELETE", f"{path}/tokens", {"token": bound}

    def provoke(name):
        vendor = sandbox[name]
        for fault in (faults.EchoSecrets(400), None, faults.EchoSecrets(400),
                      faults.EchoSecrets(401), faults.EchoSecrets(403), faults.EchoSecrets(500),
                      faults.Html(), faults.Truncate(), faults.WrongTypes(), faults.Drop(), None):
            for method, path, options in requests(name):
                if fault:
                    vendor.inject(fault, times=1)
                ask(method, path, **options)
                vendor.clear_faults()
                known.update(vendor.secrets())
        vendor.stop()
        for method, path, options in requests(name):
            ask(method, path, **options)

    with redis.client.monitor() as monitor:
        concurrently(len(sandbox), lambda index: provoke(list(sandbox)[index]))
        for token in [*handed_out, "marker-user-token"]:
            ask("GET", "/auth", token=token)
        ask("GET", f"/providers?access_token={KEY}", key="marker-wrong-key")
        ask("PATCH", paths["mini"] + "/credentials", body=f'{{"password": "{password}')
        ask("PATCH", paths["mini"] + "/credentials", body=f'{{"password": {bound}}}')
        gateway.reload(accepted=False, callers={"tests": {"key": "marker-short-key"}})
        metrics = gateway.metrics().text
        redis.client.echo("done")
        traffic = b""
        while b'"done"' not in (line := monitor.connection.read_response()):
            traffic += line + b"\n"
    gateway.stop()

    assert any("[redacted]" in reply for reply in replies) and '"debug"' in gateway.stderr
    assert re.search(rb'"SET" "idmux:\w+:g:', traffic)
    secrets = {*known, *handed_out, KEY, key_of("other"), ENCRYPTION_KEY, password, bound,
               "marker-redis-password", "marker-user-token", "marker-wrong-key", "marker-short-key"}
    personal = {search, users["web"]["email"], users["web"]["mobile"], users["chat"]["email"]}
    ids = {users[name].subject for name in ("web", "mini", "wallet")}
    traffic = traffic.decode()
    for place, text, forbidden in (
            ("a reply", "\n".join(replies), secrets),
            ("the access log", gateway.stdout, secrets | personal),
            ("the log", gateway.stderr, secrets | personal),
            ("the metrics", metrics, secrets | personal | ids),
            ("Redis", traffic, secrets | personal | ids)):
        for marker in forbidden:
            for form in forms_of(marker):
                at = text.find(form)
                assert at < 0, f"{marker} is in {place}: {text[max(at - 300, 0):at + 100]}"
    assert not re.search(r"marker.{1,3}(web|mini|pass)", "\n".join(replies) + gateway.stderr)

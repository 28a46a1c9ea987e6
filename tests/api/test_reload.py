"""Reloading by SIGHUP and when a watched file changes."""

import collections
import shutil
import ssl
import threading
from pathlib import Path

from harness import (
    KEY, assert_ok, assert_problem, in_background, key_of, start_concurrently, user_path,
    wait_until)
from sandbox import OnlyID, keys

NO_CACHE = {"Cache-Control": "no-cache"}


def log_in(api, vendor, user, provider):
    body = {"provider": provider, "code": vendor.issue_code(user)}
    return assert_ok(api.post("/sessions", json=body), 201)["token"]


class SecretVolume:
    """Files as the kubelet keeps them: links through ..data, which is swapped in one step."""

    def __init__(self, directory, **files):
        self.directory, self._versions = directory, 0
        self.update(**files)
        for name in files:
            (directory / name).symlink_to(f"..data/{name}")

    def update(self, **files):
        self._versions += 1
        version = self.directory / f"..{self._versions}"
        version.mkdir(parents=True)
        for name, text in files.items():
            (version / name).write_text(text)
        (self.directory / "..data_tmp").symlink_to(version.name)
        (self.directory / "..data_tmp").replace(self.directory / "..data")
        shutil.rmtree(self.directory / f"..{self._versions - 1}", ignore_errors=True)


def test_no_request_is_dropped_by_reloads_under_load(start_gateway, sandbox, redis_server):
    files = keys.certificate()
    gateway = start_gateway(
        redis=redis_server, tls={"certificate": files.certificate, "key": files.key})
    api = gateway.client(validate=False)
    session = log_in(api, sandbox.wallet, sandbox.wallet.add_user(), "wallet")
    web, chat = (user_path(name, sandbox[name].add_user()) for name in ("web", "chat"))

    def on_a_new_connection():
        with gateway.raw() as raw:
            raw.send("GET /healthz HTTP/1.0\r\n\r\n")
            return raw.read_reply()

    calls = [lambda: api.get(web), lambda: api.get(web, headers=NO_CACHE),
             lambda: api.get("/auth", token=session), lambda: api.get("/users"),
             lambda: api.patch(chat, json={"nickname": "Wren"}), on_a_new_connection]
    answered, done = collections.Counter(), threading.Event()

    def keep_asking(index):
        while not done.is_set():
            reply = calls[index]()
            assert reply.status == 200 and b'"partial"' not in reply.body, reply
            answered[index] += 1

    askers = start_concurrently(len(calls), keep_asking)
    try:
        for turn in range(10):
            # Another Redis timeout makes new connections to it.
            gateway.reload(callers={f"caller{turn}": {}}, cache={"memory": f"{8 + turn}MiB"},
                           redis={"timeout": f"{5 + turn // 2}s"})
            assert_ok(api.get("/providers", key=key_of(f"caller{turn}")))
            before = answered.copy()
            wait_until(lambda: len(answered - before) == len(calls)
                       or any(asker.done() for asker in askers))
    finally:
        done.set()
    for asker in askers:
        asker.result()


def test_a_request_ends_under_the_configuration_that_it_began_with(gateway, api, sandbox):
    path = user_path("web", sandbox.web.add_user())
    with sandbox.web.hold("read") as gate:
        pending = in_background(lambda: api.get(path))
        gate.wait()
        gateway.reload(providers={"web": None}, callers={"tests": None, "next": {}})
    assert_ok(pending.result())
    assert_problem(api.get(path), 401, "unauthenticated")
    assert_problem(api.get(path, key=key_of("next")), 404, "unknown_provider")


def test_a_reload_keeps_sessions_cursors_and_the_cache_but_narrows_at_once(gateway, api, sandbox):
    user = sandbox.web.add_users(2)[0]
    session = log_in(api, sandbox.web, user, "web")
    cursor = api.get("/users?provider=web&limit=1").json["next_cursor"]
    gateway.reload(callers={"tests": {"fields": ["nickname"]}})
    reply = api.get("/users/me", token=session)
    assert "hit" in reply.headers["Cache-Status"] and "email" not in assert_ok(reply)
    assert len(assert_ok(api.get(f"/users?provider=web&cursor={cursor}"))["users"]) == 1


def test_a_bad_configuration_leaves_the_old_one(gateway, api, redis_server):
    for changes, naming in (
            ({"config": "callers: [unclosed"}, "not valid YAML"), ({"config": ""}, "missing"),
            ({"cache": {"profile_tl": "1s"}, "callers": {"tests": None, "new": {}}}, "profile_ttl"),
            ({"callers": {"tests": {"key": "${file:absent}"}}}, "absent"),
            ({"redis": redis_server}, "restart")):
        assert naming in gateway.reload(accepted=False, **changes)
        assert_ok(api.get("/providers"))
    gateway.config_file.unlink()
    assert "cannot be read" in gateway.reload(accepted=False)
    assert gateway.metrics()("idmux_config_reloads_total", result="failed") == 6

    gateway.reload(callers={"new": {}})
    assert_ok(api.get("/providers", key=key_of("new")))


def test_what_needs_a_restart_is_said_for_as_long_as_it_does(gateway, api):
    def warns(**changes):
        seen = len(gateway.log())
        gateway.reload(**changes)
        return any("restart" in entry["message"] for entry in gateway.log()[seen:])

    assert warns(workers=3) and warns() and not warns(workers=2)
    assert warns(listen="127.0.0.2:0")
    assert_ok(api.get("/healthz"))


def test_a_swapped_secret_volume_is_noticed(start_gateway, sandbox, tmp_path):
    def contents(key, files):
        return {"key": key + "\n", "secret": sandbox.web.client_secret,
                "tls.crt": Path(files.certificate).read_text(),
                "tls.key": Path(files.key).read_text()}

    def served_certificate():
        with gateway.raw() as raw:
            return raw.socket.getpeercert(binary_form=True)

    old, new = (keys.authority().issue("127.0.0.1") for _ in range(2))
    volume = SecretVolume(tmp_path / "secrets", **contents(KEY, old))
    gateway = start_gateway(
        tls={"certificate": "../secrets/tls.crt", "key": "../secrets/tls.key"},
        callers={"tests": {"key": "${file:../secrets/key}"}},
        providers={"web": {"client_secret": "${file:../secrets/secret}"}})
    api, path = gateway.api, user_path("web", sandbox.web.add_user())
    assert_ok(api.get(path))
    first = served_certificate()

    volume.update(**contents(key_of("next"), new._replace(key=old.key)))
    gateway.wait_for_log("not reloaded.*tls.key")
    assert_ok(api.get(path))
    assert served_certificate() == first

    sandbox.web.client_secret = "the-next-secret"
    volume.update(**contents(key_of("next"), new))
    gateway.wait_for_log("^configuration reloaded")
    assert_problem(api.get(path), 401, "unauthenticated")
    assert_ok(api.get(path, key=key_of("next"), headers=NO_CACHE))
    assert served_certificate() == ssl.PEM_cert_to_DER_cert(Path(new.certificate).read_text())


def test_a_secret_file_that_is_written_in_place_is_noticed(start_gateway, tmp_path):
    (tmp_path / "key").write_text(key_of("one"))
    gateway = start_gateway(callers={"tests": {"key": "${file:../key}"}})
    (tmp_path / "key").write_text(key_of("two"))
    wait_until(lambda: gateway.api.get("/providers", key=key_of("two")).status == 200)


def test_another_app_never_serves_the_old_apps_users(start_gateway, sandbox, redis_server):
    gateway = start_gateway(redis=redis_server)
    api = gateway.api
    users = {name: vendor.add_users(2)[0] for name, vendor in sandbox.items()}
    sessions = [log_in(api, sandbox[name], users[name], name) for name in ("web", "wallet")]
    token = sandbox.web.issue_token(users["web"])
    assert_ok(api.get("/users/me?provider=web", token=token))
    for name, user in users.items():
        assert_ok(api.get(user_path(name, user)))
    cursor = api.get("/users?provider=web&limit=1").json["next_cursor"]
    assert_problem(api.get("/users/chat:later"), 404, "user_not_found")

    # The same hosts, now with apps that have other credentials and other users.
    for name, vendor in sandbox.items():
        vendor.revoke_tokens()
        vendor.remove_user(users[name])
        vendor.set_up()
    sandbox.chat.add_user(_id="later")
    gateway.reload(providers=sandbox.settings())

    for client in (api, start_gateway(redis=redis_server).api):
        for name, user in users.items():
            assert client.get(user_path(name, user)).status in (403, 404), name
        ids = [f"{name}:{user.subject}" for name, user in users.items()]
        assert client.post("/users/batch", json={"ids": ids}).json["users"] == []
        for session in sessions:
            assert_problem(client.get("/auth", token=session), 401, "invalid_user_token")
        assert client.get("/users/me?provider=web", token=token).status == 401
        assert client.get(f"/users?provider=web&cursor={cursor}").status == 400
        assert_ok(client.get("/users/chat:later"))


def test_the_old_apps_late_reply_is_not_taken_for_the_new_apps(
        start_gateway, sandbox, redis_server):
    gateway = start_gateway(redis=redis_server)
    api, other = gateway.api, sandbox.another(OnlyID)
    for subject in ("1", "2", "3"):
        sandbox.web.add_user(id=subject, nickname="Old")
        other.add_user(id=subject, nickname="New")
    assert_ok(api.get("/users/web:3"))

    with sandbox.web.hold("read") as gate:
        pending = start_concurrently(2, lambda index: api.get(f"/users/web:{index + 1}"))
        gate.wait(2)
        gateway.reload(providers={"web": other})
        assert api.get("/users/web:1").json["nickname"] == "New"
    assert [each.result().json["nickname"] for each in pending] == ["Old", "Old"]
    assert [api.get(f"/users/web:{n}").json["nickname"] for n in (1, 2)] == ["New", "New"]

    other.stop()  # Nor is the old app's user served as stale.
    assert_problem(api.get("/users/web:3"), 503, "provider_unavailable")

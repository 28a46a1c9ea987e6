"""The formats of docs/storage.md, against a second implementation written from that page.

A failure here means that an upgrade would log users out. Fix the gateway, not the test.
"""

import base64
import collections
import contextlib
import hashlib
import hmac
import json
import os
import struct
import time
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness import (
    ENCRYPTION_KEY, Only, assert_ok, assert_problem, concurrently, in_background,
    new_encryption_key, user_path, wait_until)
from harness.replica_steps import hold_in_memory
from sandbox import Alipay, Minapp, OnlyID, faults
from sandbox.vendor import Credential

HOUR = 3_600_000
FINGERPRINTED = {
    "onlyid": "client_id", "minapp": "client_id [access_token] [env_id]",
    "imkit": "[api_key] [client_key]", "alipay": "client_id auth_client_id app_id"}

Record = collections.namedtuple("Record", "expires_at written_at data")
Profile = collections.namedtuple("Profile", "scope fetched_at fresh_until answer subject user")


def now():
    return time.time_ns() // 1_000_000


def mac(key, data):
    return hmac.digest(key, data, "sha256")


def token_hash(token):
    return hashlib.sha256(token.encode()).hexdigest()


def fingerprint(vendor, cache=False):
    settings = vendor.settings()
    names = [name.strip("[]") for name in FINGERPRINTED[settings["type"]].split()
             if cache or name[0] != "["]
    lines = [settings["type"], settings["base_url"].rstrip("/"),
             *(f"{name}={settings[name]}" for name in names if name in settings)]
    return hashlib.sha256("".join(line + "\n" for line in lines).encode()).digest()[:8]


def grant_key(provider, vendor, subject):
    return f"g{provider}:{fingerprint(vendor).hex()}:{subject}"


def session_data(provider, vendor, subject):
    return fingerprint(vendor) + f"{provider}\0{subject}\0".encode()


def user_of(provider, subject, **fields):
    return {"id": f"{provider}:{subject}", "provider": provider, "subject": subject, **fields}


def profile_data(vendor, user=None, answer=b"u"):
    rest = "\0" if user is None else user["subject"] + "\0" + json.dumps(user, separators=",:")
    return struct.pack(
        ">8sqqc", fingerprint(vendor, cache=True), now(), now() + HOUR, answer) + rest.encode()


def read_profile(data):
    return Profile(*struct.unpack(">8sqqc", data[:25]), *data[25:].split(b"\0"))


class Store:
    """Redis as it is seen with one encryption key."""

    def __init__(self, server, key=ENCRYPTION_KEY, prefix="idmux"):
        self.redis, self.prefix = server.client, prefix
        key_id, self.cipher_key, self.naming = (
            mac(base64.b64decode(key), b"idmux " + use) for use in (b"id", b"sealing", b"naming"))
        self.id = key_id[:4]

    def name(self, key):
        return f"{self.prefix}:{self.id.hex()}:{key[0]}:{mac(self.naming, key.encode())[:20].hex()}"

    def encrypt(self, key, plain):
        header = b"\1" + self.id + os.urandom(16)
        cipher = AESGCM(mac(self.cipher_key, header[5:]))
        return header + cipher.encrypt(bytes(12), plain, header + key.encode())

    def decrypt(self, key, value):
        assert value[:5] == b"\1" + self.id
        cipher = AESGCM(mac(self.cipher_key, value[5:21]))
        return cipher.decrypt(bytes(12), value[21:], value[:21] + key.encode())

    def put(self, key, data, expires_at=None, written_at=None):
        times = struct.pack(">qq", expires_at or now() + HOUR, written_at or now())
        self.redis.set(self.name(key), self.encrypt(key, times + data), px=HOUR)

    def get(self, key):
        value = self.redis.get(self.name(key))
        assert value, f"nothing is stored for {key}"
        plain = self.decrypt(key, value)
        record = Record(*struct.unpack(">qq", plain[:16]), plain[16:])
        # Redis is told a span of time, which starts when the command gets there.
        assert -50 <= self.redis.execute_command(
            "PEXPIRETIME", self.name(key)) - record.expires_at < 5000
        return record

    def holds_only(self, *keys):
        return {name.decode() for name in self.redis.keys()} == set(map(self.name, keys))

    def put_session(self, provider, vendor, subject, **times):
        token = "idmux_" + base64.urlsafe_b64encode(os.urandom(32)).decode().rstrip("=")
        self.put("s" + token_hash(token), session_data(provider, vendor, subject), **times)
        return token


@pytest.fixture
def store(redis_server):
    return Store(redis_server)


def log_in(api, provider, vendor, user):
    return assert_ok(
        api.post("/sessions", json={"provider": provider, "code": vendor.issue_code(user)}), 201)


def assert_short_of(time_ms, credential):
    assert time_ms == int(credential.expires) * 1000 - 10_000


def assert_session(record, provider, vendor, user, grant_letter, started):
    head = session_data(provider, vendor, user.subject)
    assert record.data.startswith(head)
    letter, created_at, *rest = record.data.removeprefix(head).split(b"\0")
    assert (letter, rest) == (grant_letter, [b"tests", b"", b""])
    assert started <= int(created_at) <= record.written_at <= now()


def assert_grant(record, wallet, hashes, started):
    grant = json.loads(record.data)
    assert_short_of(grant.pop("expires_at"), wallet.tokens[grant.pop("access_token")])
    assert_short_of(record.expires_at, wallet.refresh_tokens[grant.pop("refresh_token")])
    assert grant.pop("refresh_expires_at") == record.expires_at
    assert started <= grant.pop("obtained_at") <= now()
    limits = grant.pop("sessions")
    assert list(limits) == hashes
    assert all(started <= limit - 30 * 24 * HOUR <= now() for limit in limits.values())
    assert grant == {}


def assert_tombstones(store, *keys):
    for key in keys:
        tombstone = store.get(key)
        assert tombstone.data == b""
        assert 59_000 < tombstone.expires_at - tombstone.written_at <= 60_000


def test_a_session_and_its_own_grant_as_written(start_gateway, sandbox, redis_server, store):
    api, wallet, started = start_gateway(redis=redis_server).api, sandbox.wallet, now()
    user = wallet.add_user()
    login = log_in(api, "wallet", wallet, user)
    name = token_hash(login["token"])
    index_key = "u" + grant_key("wallet", wallet, user.subject)[1:]
    own_keys = f"s{name}", f"g/{name}", f"qwallet:{name}", f"pwallet:{user.subject}"
    wait_until(lambda: store.holds_only(index_key, *own_keys))

    session, grant, index = store.get(f"s{name}"), store.get(f"g/{name}"), store.get(index_key)
    assert_session(session, "wallet", wallet, user, b"o", started)
    assert_grant(grant, wallet, [name], started)
    assert session.expires_at == grant.expires_at == index.expires_at
    (listed, entry), = json.loads(index.data).items()
    assert (listed, entry.pop("expires_at"), list(entry)) == (name, grant.expires_at, ["breadth"])

    assert_ok(api.delete("/sessions/current", token=login["token"]), 204)
    assert_tombstones(store, *own_keys)
    assert_ok(api.delete(user_path("wallet", user) + "/cache"), 204)
    mark = store.get(f"mwallet:{user.subject}")
    assert mark.data == b"1" and mark.expires_at - mark.written_at > 306_000


def test_sessions_on_a_shared_grant_as_written(start_gateway, sandbox, redis_server, store):
    api = start_gateway(redis=redis_server, providers={"wallet": {"one_grant_per_user": True}}).api
    wallet, user, started = sandbox.wallet, sandbox.wallet.add_user(), now()
    logins = [log_in(api, "wallet", wallet, user) for _ in range(2)]
    hashes = [token_hash(login["token"]) for login in logins]
    key = grant_key("wallet", wallet, user.subject)
    keys = (key, f"pwallet:{user.subject}", f"qwallet:{token_hash(user.subject)}",
            *("s" + each for each in hashes))
    wait_until(lambda: store.holds_only(*keys))

    for each in hashes:
        assert_session(store.get("s" + each), "wallet", wallet, user, b"s", started)
    assert_grant(store.get(key), wallet, hashes, started)

    for login in logins:
        assert_ok(api.delete("/sessions/current", token=login["token"]), 204)
    assert_tombstones(store, *keys)


def test_profiles_and_tokens_as_written(start_gateway, sandbox, redis_server):
    api = start_gateway(redis={**redis_server.settings(), "prefix": "a:b"},
                        cache={"not_found_ttl": "1m"}).api
    store, started = Store(redis_server, prefix="a:b"), now()

    for provider in "web", "mini", "chat":
        vendor = sandbox[provider]
        user = vendor.add_user(nickname='小"鹭')
        reply = api.get(user_path(provider, user))
        record = store.get(f"p{provider}:{user.subject}")
        profile = read_profile(record.data)
        assert started <= profile.fetched_at <= record.written_at
        assert profile == (fingerprint(vendor, cache=True), profile.fetched_at,
                           profile.fetched_at + 300_000, b"u", user.subject.encode(), reply.body)
        assert record.expires_at == profile.fresh_until + HOUR

    for provider, answer in ("chat", b"n"), ("wallet", b"c"):
        api.get(user_path(provider, "7"))
        record = store.get(f"p{provider}:7")
        profile = read_profile(record.data)
        assert profile[3:] == (answer, b"", b"")
        assert record.expires_at == profile.fresh_until == profile.fetched_at + 60_000

    record = store.get("a" + fingerprint(sandbox.mini).hex())
    grant = json.loads(record.data)
    assert sandbox.mini.tokens[grant["access_token"]].partner == grant["refresh_token"]
    assert grant["expires_at"] == grant["refresh_expires_at"] == record.expires_at

    chat_token = sandbox.chat.issue_token(user)
    reply = api.get("/users/me?provider=chat", token=chat_token)
    record = store.get(f"vchat:{token_hash(chat_token)}")
    profile = read_profile(record.data)
    assert (profile.user, profile.fresh_until) == (reply.body, record.expires_at)

    assert_ok(api.post(user_path("chat", user) + "/tokens",
                       json={"token": "bound", "expires_at": "2100-01-01T00:00:00Z"}), 201)
    record = store.get(f"xchat:{token_hash('bound')}")
    assert (record.expires_at, record.data) == (4102444800000, b"4102444790000")


def test_written_records_are_served(start_gateway, sandbox, redis_server, store):
    web, mini, chat, wallet = sandbox.values()
    api = start_gateway(redis=redis_server, cache={"not_found_ttl": "1m"},
                        callers={"narrow": {"key": "narrow" + ENCRYPTION_KEY,
                                            "fields": ["nickname"]}}).api

    user = user_of("web", "7", later={"a": [1]}, nickname="Heron", email="heron@example.com")
    store.put("pweb:7", profile_data(web, user))
    token = store.put_session("web", web, "7")
    assert assert_ok(api.get("/users/me", token=token, key="narrow" + ENCRYPTION_KEY)) == user_of(
        "web", "7", nickname="Heron")
    for void in (store.put_session("web", web, "7", expires_at=now()),
                 store.put_session("web", wallet, "7")):
        assert_problem(api.get("/users/me", token=void), 401, "invalid_user_token")

    store.put("pweb:8", profile_data(web, answer=b"n"))
    store.put("pweb:9", profile_data(web, answer=b"c"))
    assert_problem(api.get("/users/web:8"), 404, "user_not_found")
    assert_problem(api.get("/users/web:9"), 403, "consent_required")

    for subject in "kept", "changed":
        store.put(f"vchat:{token_hash(subject)}", profile_data(chat, user_of("chat", subject)))
    store.put("mchat:changed", b"1")
    assert assert_ok(api.get("/users/me?provider=chat", token="kept")) == user_of("chat", "kept")
    assert web.count() == chat.count() == 0
    assert_problem(api.get("/users/me?provider=chat", token="changed"), 401, "invalid_user_token")

    user = web.add_user()
    store.put(f"pweb:{user.subject}", profile_data(web, answer=b"?"))
    assert_ok(api.get(user_path("web", user)))

    store.put("a" + fingerprint(mini).hex(), json.dumps({
        "access_token": mini.issue_token(), "expires_at": now() + HOUR, "obtained_at": now(),
        "later": {}}).encode())
    assert_ok(api.get(user_path("mini", mini.add_user())))
    assert mini.count() == mini.count("read") == 1


def test_renewal_notes_and_locks(start_gateway, sandbox, redis_server, store):
    api, wallet, chat = start_gateway(redis=redis_server).api, sandbox.wallet, sandbox.chat

    def put_expired_grant(**more):
        user = wallet.add_user()
        access, key = wallet.issue_token(user), grant_key("wallet", wallet, user.subject)
        store.put(key, json.dumps({
            "access_token": access, "expires_at": 1, "refresh_token": wallet.tokens[access].partner,
            "refresh_expires_at": now() + HOUR, **more}).encode())
        return user_path("wallet", user), key

    def assert_locked(key):
        name = store.name("l" + key)
        assert len(store.redis.get(name)) == 16 and 0 < store.redis.pttl(name) <= 2500

    assert_problem(
        api.get(put_expired_grant(spending_since=now())[0]), 503, "provider_unavailable")
    assert_problem(api.get(put_expired_grant(retry_at=now() + HOUR, failure="provider_timeout")[0]),
                   504, "provider_timeout")
    assert wallet.count() == 0

    path, key = put_expired_grant()
    with wallet.hold("refresh") as gate:
        started, reading = now(), in_background(lambda: api.get(path))
        gate.wait()
        assert_locked(key)
        assert started <= json.loads(store.get(key).data)["spending_since"] <= now()
    assert_ok(reading.result())
    assert "spending_since" not in json.loads(store.get(key).data)

    path, key = put_expired_grant(strikes=2)
    wallet.inject(faults.ServerError(), "refresh")
    assert_problem(api.get(path), 503, "provider_unavailable")
    grant = json.loads(store.get(key).data)
    assert (grant["failure"], grant["strikes"]) == ("provider_unavailable", 2)
    assert grant["retry_at"] > started

    with chat.hold("upsert") as gate:
        creating = in_background(
            lambda: api.post("/users", json={"provider": "chat", "subject": "7", "nickname": "A"}))
        gate.wait()
        assert_locked("cchat:7")
    assert_ok(creating.result(), 201)


def put_shared_grant(store, wallet, user, sessions):
    """As release 0.1.0 leaves it, with an access token that has expired."""
    access = wallet.issue_token(user)
    store.put(grant_key("wallet", wallet, user.subject), json.dumps({
        "access_token": access, "expires_at": 1, "refresh_token": wallet.tokens[access].partner,
        "refresh_expires_at": now() + HOUR, "obtained_at": 1,
        "sessions": {token_hash(each): now() + HOUR for each in sessions}}).encode())


def test_format_1_sessions_spend_their_shared_refresh_token_once(
        start_gateway, sandbox, redis_server, store):
    replicas = [start_gateway(redis=redis_server).api for _ in range(2)]
    wallet, user = sandbox.wallet, sandbox.wallet.add_user()
    old = [store.put_session("wallet", wallet, user.subject) for _ in range(3)]
    unlisted = store.put_session("wallet", wallet, user.subject)
    put_shared_grant(store, wallet, user, old)

    for reply in concurrently(12, lambda i: replicas[i % 2].get("/users/me", token=old[i % 3])):
        assert_ok(reply)
    assert wallet.count("refresh") == 1
    assert_problem(replicas[0].get("/users/me", token=unlisted), 401, "invalid_user_token")

    new = log_in(replicas[0], "wallet", wallet, user)["token"]
    assert_ok(replicas[0].delete("/sessions/current", token=old.pop()), 204)
    assert len(assert_ok(replicas[0].get(user_path("wallet", user) + "/sessions"))["sessions"]) == 3
    assert wallet.count("revoke") == 0

    assert_ok(replicas[0].delete(user_path("wallet", user) + "/sessions"), 204)
    assert not wallet.live_tokens(user)
    for token in *old, new:
        wait_until(lambda: all(api.get("/auth", token=token).status == 401 for api in replicas))


def test_ending_all_sessions_covers_those_in_no_index(start_gateway, sandbox, redis_server, store):
    replicas = [start_gateway(redis=redis_server) for _ in range(2)]
    web, (user, bystander) = sandbox.web, sandbox.web.add_users(2)
    for each in user, bystander:
        log_in(replicas[0].api, "web", web, each)  # The vendor has their consent.
    seen, unseen, others = (store.put_session("web", web, each.subject)
                            for each in (user, user, bystander))
    for replica in replicas:
        hold_in_memory(replica, "/users/me", token=seen)

    assert_ok(replicas[0].api.delete(user_path("web", user) + "/sessions"), 204)
    assert replicas[0].api.get("/auth", token=seen).status == 401
    new = log_in(replicas[0].api, "web", web, user)["token"]
    wait_until(lambda: [replicas[1].api.get("/auth", token=token).status
                        for token in (seen, unseen, others, new)] == [401, 401, 200, 200])


def test_logins_share_a_grant_while_a_format_1_replica_is_heard(
        start_gateway, sandbox, redis_server, store):
    gateway, wallet = start_gateway(redis=redis_server), sandbox.wallet

    def kind_of_new_grant():
        user = wallet.add_user()
        token = log_in(gateway.api, "wallet", wallet, user)["token"]
        data = store.get("s" + token_hash(token)).data
        return data.removeprefix(session_data("wallet", wallet, user.subject))[:1]

    def send_old_heartbeat():
        store.redis.publish("idmux:news:0", struct.pack(">c8sqq", b"b", b"replica1", 1, 1))

    assert kind_of_new_grant() == b"o"
    wait_until(lambda: send_old_heartbeat() or kind_of_new_grant() == b"s")
    gateway.wait_for_log("no replica of an older release is left")
    assert kind_of_new_grant() == b"o"


def test_the_newest_record_under_any_key_counts(start_gateway, sandbox, redis_server, store):
    key, web = new_encryption_key(), sandbox.web
    new = Store(redis_server, key)
    api = start_gateway(redis=redis_server, encryption_keys=[key, ENCRYPTION_KEY]).api

    new.put("pweb:7", profile_data(web, user_of("web", "7", nickname="Older")), written_at=1)
    store.put("pweb:7", profile_data(web, user_of("web", "7", nickname="Newer")), written_at=2)
    token = store.put_session("web", web, "7")
    session_key = "s" + token_hash(token)
    session = store.get(session_key)
    assert assert_ok(api.get("/users/me", token=token))["nickname"] == "Newer"

    wait_until(lambda: store.redis.pttl(store.name(session_key)) <= 10_000)
    assert new.get(session_key) == session

    assert_ok(api.delete("/sessions/current", token=token), 204)
    for each in new, store:
        value = store.redis.get(each.name(session_key))
        assert new.decrypt(session_key, value)[16:] == b""

    token = new.put_session("web", web, "7", written_at=1)
    store.put("s" + token_hash(token), b"")
    assert_problem(api.get("/users/me", token=token), 401, "invalid_user_token")


def test_a_write_outranks_what_a_faster_clock_left_under_another_key(
        start_gateway, sandbox, redis_server, store):
    wallet, user = sandbox.wallet, sandbox.wallet.add_user()
    api = start_gateway(redis=redis_server, encryption_keys=[new_encryption_key(), ENCRYPTION_KEY],
                        cache={"memory": "0"}).api

    # An unconditional write: the grant of a login, after a logout's tombstone.
    store.put(grant_key("wallet", wallet, user.subject), b"", written_at=now() + HOUR)
    log_in(api, "wallet", wallet, user)
    assert_ok(api.get(user_path("wallet", user), headers={"Cache-Control": "no-cache"}))

    # A conditional one: a fetched profile, after a write's tombstone.
    other = sandbox.web.add_user()
    store.put(f"pweb:{other.subject}", b"", written_at=now() + HOUR)
    wait_until(lambda: "detail=redis" in api.get(user_path("web", other)).headers["Cache-Status"])


def test_invalidations_and_rate_counters(start_gateway, sandbox, redis_server, store):
    web, channel, counter = sandbox.web, "idmux:news:0", "idmux:rate:web:3600000"
    api = start_gateway(redis=redis_server, providers={"web": {"rate_limit": "5/h"}}).api

    with store.redis.pubsub(ignore_subscribe_messages=True) as pubsub:
        def hear(kind):
            def heard():
                message = pubsub.get_message(timeout=0.1)
                return message and message["data"][:1] == kind and message["data"]
            return wait_until(heard)

        pubsub.subscribe(channel)
        beats = [struct.unpack(">c8sqqB", hear(b"b")) for _ in range(2)]
        assert beats[0][4] == 2
        assert beats[0][1] == beats[1][1] and beats[0][2] + 1 == beats[1][2]
        assert_ok(api.delete("/users/web:6/cache"), 204)
        for key in b"mweb:6", b"pweb:6":
            drop = hear(b"d")
            assert (drop[1:9], store.decrypt("news", drop[9:])) == (beats[0][1], key)

    def source(subject):
        return api.get(f"/users/web:{subject}").headers["Cache-Status"]

    # A starved gateway drops everything by itself, so this may take another try.
    def drops_only_the_key():
        if not all("memory" in source(subject) for subject in "7788"):
            return False
        store.redis.publish(channel, b"d" + os.urandom(8) + store.encrypt("news", b"pweb:7"))
        wait_until(lambda: "redis" in source("7"))
        return "memory" in source("8")

    for subject in "78":
        store.put(f"pweb:{subject}", profile_data(web, user_of("web", subject)))
    wait_until(drops_only_the_key)

    first = now() // (HOUR // 20)
    assert_ok(api.get(user_path("web", web.add_user())))
    (field, calls), = store.redis.hgetall(counter).items()
    assert first <= int(field) <= now() // (HOUR // 20) and calls == b"1"
    assert HOUR < store.redis.pttl(counter) <= HOUR // 20 * 21
    store.redis.hset(counter, int(field) - 19, 4)
    assert_problem(api.get(user_path("web", web.add_user())), 429, "rate_limited")


def vendor_at(kind, port, **credentials):
    """A fingerprint covers the address, so it is fixed, and another run may have it for now."""
    def start():
        with contextlib.suppress(OSError):
            return kind(host="127.73.68.1", port=port)

    vendor = wait_until(start, timeout=60, what=f"port {port}")
    vars(vendor).update(credentials)
    return vendor


def test_frozen_values_are_served(start_gateway, redis_server):
    """They expire in the year 2200. The profiles are dated then too, so as to stay fresh."""
    frozen = json.loads(Path(__file__).with_name("stored_format_1.json").read_text())
    for name, value in frozen["values"].items():
        redis_server.client.set(name, base64.b64decode(value))

    with vendor_at(OnlyID, 19001, client_id="frozen") as web, \
            vendor_at(Minapp, 19002, client_id="frozen") as mini, \
            vendor_at(Alipay, 19003, client_id="01", auth_client_id="02", app_id="03") as wallet:
        api = start_gateway(
            redis=redis_server, encryption_keys=[base64.b64encode(bytes(range(32))).decode()],
            providers=Only(web=web, mini=mini, wallet=wallet)).api

        assert assert_ok(api.get("/users/me", token="idmux_" + "w" * 43)) == user_of(
            "web", "7", nickname="小鹭", attributes={"level": 3})
        assert_problem(api.get("/users/web:8"), 404, "user_not_found")
        assert assert_ok(api.get("/users/me?provider=web", token="frozen")) == user_of("web", "9")
        assert web.count() == 0

        mini.tokens["frozen-app"] = Credential(None, float("inf"))
        assert_ok(api.get(user_path("mini", mini.add_user())))
        assert mini.count() == 1

        wallet.add_user(userId="7", nickName="Heron")
        wallet.tokens["FROZENACCESS"] = Credential(
            "7", float("inf"), partner="FROZENREFRESH", scopes=("auth_user",))
        token = "idmux_" + "a" * 43
        assert assert_ok(api.get("/users/me", token=token))["nickname"] == "Heron"
        assert_ok(api.delete("/sessions/current", token=token), 204)
        assert wallet.count("revoke") == 0, "the grant lists one more session"

"""Mixed load on two replicas. Every reply is judged."""

import collections
import http.client
import random
import threading
import time
import traceback

from harness import user_path, wait_until
from harness.steps import NO_CACHE

PAUSE = 0.01  # Between one thread's requests: the load is bounded.
OUTAGES = {"provider_unavailable", "provider_timeout", "store_unavailable"}
LOGINS = ("web", "wallet")


class Load:
    """`wrongs` holds what must never happen; `failures`, the rest, each with its start and end.

    Requests go to the replicas in `serving`, as from a load balancer.
    """

    def __init__(self, replicas, sandbox):
        self.replicas, self.sandbox = replicas, sandbox
        self.serving = list(replicas)
        self.killed = set()  # Processes.
        self.wrongs, self.failures = [], []
        self.stage, self.staged_at = "start", time.monotonic()
        self.counts = collections.Counter()
        self._lock = threading.Lock()
        self._random = random.Random(0)
        self._stopping = threading.Event()

        self._users = {name: vendor.add_users(8) for name, vendor in sandbox.items()}
        self._guests = {name: sandbox[name].add_users(4) for name in LOGINS}
        self._ended = collections.deque()
        # The timeouts are short, so a busy machine can have an outage before the first fault.
        self._sessions = [(name, user, wait_until(lambda: self._log_in(name, user)))
                          for name in LOGINS for user in self._users[name]]
        for name, users in self._users.items():
            for user in users:
                wait_until(lambda: self._read(name, user))

        jobs = [self._read_cached, self._read_cached, self._read_afresh, self._read_afresh,
                self._use_session, self._log_in_and_out, self._write, self._use_ended_session]
        self._threads = [threading.Thread(target=self._repeat, args=(job,)) for job in jobs]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def all_works(self):
        """Whether each kind of request succeeds on each replica."""
        return all(
            replica.api.get("/readyz").json.get("redis") == "up"
            and all(self._read(name, self._users[name][0], replica, headers=NO_CACHE)
                    for name in self.sandbox)
            and all(self._log_in_and_out(name, replica) for name in LOGINS) and self._write(replica)
            for replica in self.replicas)

    def object(self, what):
        self.wrongs.append(f"{self.stage}, at {time.monotonic() - self.staged_at:.1f} s: {what}")

    def _repeat(self, job):
        while not self._stopping.wait(PAUSE):
            try:
                job()
            except Exception:
                self.object(traceback.format_exc())

    def _count(self, what):
        with self._lock:
            self.counts[what] += 1

    def _send(self, method, path, replica=None, *, expect=200, must_succeed=False, **options):
        """The reply if it has the expected status, else None."""
        replica = replica or self._random.choice(self.serving)
        process, began = replica.process, time.monotonic()
        try:
            reply = replica.api.request(method, path, **options)
        except (OSError, http.client.HTTPException):
            if process not in self.killed:
                raise
            self._count("lost with a killed replica")
            return None

        self._count("replies")
        if reply.status == expect:
            if "stale" in reply.headers.get("Cache-Status", ""):
                self._count("stale")
            return reply

        if reply.status < 400 or reply.json["code"] not in OUTAGES or must_succeed:
            self.object(f"{method} {path}: expected {expect}, got {reply}")
        elif "last renewal of this user's token got no answer" in reply.json["detail"]:
            self._count("grant in doubt")
            self._replace_grant(path)
        else:
            self._count(reply.json["code"])
            self.failures.append((began, time.monotonic(), f"{method} {path}: {reply.text}"))
        return None

    def _replace_grant(self, path):
        """A refresh token that may have been spent is never sent again: the user has to log in."""
        for user in self._users["wallet"]:
            if path == user_path("wallet", user):
                self._log_in("wallet", user)

    def _check_user(self, found, name, user, nickname=None):
        nickname = nickname or user.get("nickname") or user["nickName"]
        if (found["id"], found["nickname"]) != (f"{name}:{user.subject}", nickname):
            self.object(f"expected {name}:{user.subject}, {nickname}; got {found}")

    def _read(self, name, user, replica=None, path=None, **options):
        reply = self._send("GET", path or user_path(name, user), replica, **options)
        if reply:
            self._check_user(reply.json, name, user)
        return reply

    def _log_in(self, name, user, replica=None):
        body = {"provider": name, "code": self.sandbox[name].issue_code(user)}
        if reply := self._send("POST", "/sessions", replica, expect=201, json=body):
            self._check_user(reply.json["user"], name, user)
            return reply.json["token"]

    # The jobs

    def _read_cached(self):
        """Not the wallet's users: once their profiles are due, reading them needs the store."""
        name = self._random.choice(["web", "mini", "chat"])
        self._read(name, self._random.choice(self._users[name]), must_succeed=True)

    def _read_afresh(self):
        name = self._random.choice(list(self.sandbox))
        self._read(name, self._random.choice(self._users[name]), headers=NO_CACHE)

    def _use_session(self):
        name, user, token = self._random.choice(self._sessions)
        self._read(name, user, path="/users/me", token=token)

    def _log_in_and_out(self, name=None, replica=None):
        name = name or self._random.choice(LOGINS)
        user = self._random.choice(self._guests[name])
        done = ((token := self._log_in(name, user, replica))
                and self._read(name, user, replica, "/users/me", token=token)
                and self._send("DELETE", "/sessions/current", replica, expect=204, token=token))
        if done:
            self._ended.append((time.monotonic(), token))
        return done

    def _use_ended_session(self):
        if self._ended and time.monotonic() - self._ended[0][0] > 1:
            self._send("GET", "/users/me", expect=401, token=self._ended.popleft()[1])

    def _write(self, replica=None):
        replica = replica or self._random.choice(self.serving)
        user = self.sandbox.chat.add_user()
        nickname = f"Renamed {user.number}"
        path = user_path("chat", user)
        replies = [self._read("chat", user, replica),
                   written := self._send("PATCH", path, replica, json={"nickname": nickname}),
                   written and self._send("GET", path, replica)]
        for reply in filter(None, replies[1:]):
            self._check_user(reply.json, "chat", user, nickname)
        return all(replies)
